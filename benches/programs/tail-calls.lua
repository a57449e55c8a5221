local pong
local function ping(n, total) if n == 0 then return total end return pong(n - 1, total + 1) end
function pong(n, total) if n == 0 then return total end return ping(n - 1, total + 2) end
print(ping(20000000, 0))
