#!lua
-- Adds to the ledger's counts of the peers' calls that were answered. ARGV: day, then each peer's name and count.
meta('last')
local sums = {}
for at = 2, #ARGV, 2 do
  add_up(sums, ARGV[at] .. ':answered', ARGV[at + 1])
end
book(ARGV[1], sums)
