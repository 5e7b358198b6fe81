-- The argument is a file of requests, which are sent in turn, or "flood".
local requests, turn = {}, 0

local function guess()
  local n = math.random(0, 2 ^ 24 - 1)
  local address = string.format("10.%d.%d.%d", n / 65536, n / 256 % 256, n % 256)
  local headers = { ["Content-Type"] = "application/json", ["X-Forwarded-For"] = address }
  -- A new name each time, or the account's throttle would spare the gate the hashing.
  return wrk.format("POST", "/auth/password-login", headers, '{"username":"u' .. n .. '","password":"a wrong one"}')
end

function init(args)
  if args[1] == "flood" then
    math.randomseed(os.time())
    request = guess
    return
  end
  for text in io.open(args[1], "rb"):read("*a"):gmatch(".-\r\n\r\n") do
    requests[#requests + 1] = text
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function done(summary)
  local e = summary.errors
  print(string.format("tally: %d %d %d %d %d", summary.requests, summary.bytes, summary.duration, e.status, e.connect + e.read + e.write + e.timeout))
end
