-- For wrk. Arguments: a file with a request body on each line, the key, and the rest of a `Load` in workload.py: the
-- share of answers that get a click, the slots of a page, and the number of visitors.
local bodies, clicks, at = {}, {}, 0
local headers, click_rate, slots, visitors
answered, failed = 0, 0

function init(args)
  headers = {['Content-Type'] = 'application/json', Authorization = 'Bearer ' .. args[2]}
  click_rate, slots, visitors = tonumber(args[3]), tonumber(args[4]), tonumber(args[5])
  math.randomseed(os.time())
  for body in io.lines(args[1]) do
    bodies[#bodies + 1] = body
  end
end

local function post(route, body)
  return wrk.format('POST', '/v1/' .. route, headers, body)
end

local same_each_time = {}

function request()
  if #clicks > 0 then
    return post('feedback', string.format('{"event_id":"%s","slot":%d}', table.remove(clicks), math.random(slots) - 1))
  end
  at = at % #bodies + 1
  if visitors == 0 then
    same_each_time[at] = same_each_time[at] or post('recommend', bodies[at])
    return same_each_time[at]
  end
  local body = bodies[at]:gsub('%$visitor', math.random(visitors) - 1)
  return post(body:find('^{"interactions"') and 'interactions' or 'recommend', body)
end

function response(status, _, body)
  if status == 200 and body:find('"degraded":false', 1, true) then
    answered = answered + 1
    if math.random() < click_rate then
      clicks[#clicks + 1] = body:match('"event_id":"(.-)"')
    end
  elseif status ~= 200 or not body:find('"recorded"', 1, true) then
    failed = failed + 1
  end
end

local only_thread

function setup(thread)
  only_thread = thread
end

function done(summary)
  local errors = summary.errors
  local lost = errors.connect + errors.read + errors.write + errors.timeout
  print(only_thread:get('answered'), only_thread:get('failed') + lost, summary.duration / 1e6)
end
