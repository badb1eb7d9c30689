#!lua flags=no-writes
-- Returns a page's record and reports while it takes feedback, 1 if any of its slots is about to close, and its
-- deadline. ARGV: the event id.
meta('last')
local page = ARGV[1]
local deadline = tonumber(redis.call('ZSCORE', K.pages_due, page))
local is_open = deadline and now_ms() <= deadline
local is_closing = redis.call('ZSCORE', K.pages_closing, page) or (deadline and not is_open)
return {
  is_open and redis.call('HGET', K.pages, page) or '', redis.call('HGET', K.page_reports, page) or '',
  is_closing and 1 or 0, deadline or 0,
}
