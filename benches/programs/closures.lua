local function make_counter(step)
  local count = 0
  return function() count = count + step; return count end
end

local total = 0
for i = 0, 1500000 - 1 do
  local next = make_counter(i)
  next()
  next()
  total = total + next()
end
print(string.format("%.0f", total))
