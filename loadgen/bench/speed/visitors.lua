-- For wrk. Arguments: a file with a request body on each line, the key, and the share of answers that get a click.
local requests, clicks, headers, click_rate, at = {}, {}, nil, 0, 0
answered, failed = 0, 0

function init(args)
  headers = {['Content-Type'] = 'application/json', Authorization = 'Bearer ' .. args[2]}
  click_rate = tonumber(args[3])
  for body in io.lines(args[1]) do
    requests[#requests + 1] = wrk.format('POST', '/v1/recommend', headers, body)
  end
end

function request()
  if #clicks > 0 then
    return wrk.format('POST', '/v1/feedback', headers, '{"event_id":"' .. table.remove(clicks) .. '"}')
  end
  at = at % #requests + 1
  return requests[at]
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
