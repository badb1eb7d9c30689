#!lua
-- Appends the rows of a file that are past its high-water marks, and raises the marks. They are kept under several
-- names (see high_water.py), with one for each item or peer, so that rows whose item is missing can be imported later.
--
-- ARGV: the names (JSON), then for each row: its choice, how many rows of that choice come before it, and its log entry
-- (empty if the node has it already). Returns the log's end and how many were appended, or nil at a gap.
local last, by_name, marks = meta('last'), {}, {}
for _, name in ipairs(cjson.decode(ARGV[1])) do
  by_name[name] = cjson.decode(redis.call('HGET', K.marks, name) or '{}')
  for choice, count in pairs(by_name[name]) do
    marks[choice] = math.max(marks[choice] or 0, count)
  end
end

local new, reached = {}, {}
for at = 2, #ARGV, 3 do
  local choice, place, entry = ARGV[at], tonumber(ARGV[at + 1]), ARGV[at + 2]
  local mark = math.max(marks[choice] or 0, reached[choice] or 0)
  if place > mark then
    return nil
  elseif place == mark and entry ~= '' then
    new[#new + 1] = entry
  end
  reached[choice] = place + 1
end

for _, entry in ipairs(new) do
  last = append(last, entry)
end
-- Marks rise only as far as these rows, so that a shorter file's name never covers the rest of a longer file.
for name, own in pairs(by_name) do
  for choice, count in pairs(reached) do
    own[choice] = math.max(own[choice] or 0, count)
  end
  redis.call('HSET', K.marks, name, cjson.encode(own))
end
redis.call('HSET', K.meta, 'last', last)
return {last, #new}
