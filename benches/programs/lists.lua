local function iota(count)
  local list
  for n = count - 1, 0, -1 do list = { n, list } end
  return list
end
local function map(f, list)
  local head = {}
  local last = head
  while list do last[2] = { f(list[1]), nil }; last = last[2]; list = list[2] end
  return head[2]
end
local function filter(keep, list)
  local head = {}
  local last = head
  while list do
    if keep(list[1]) then last[2] = { list[1], nil }; last = last[2] end
    list = list[2]
  end
  return head[2]
end

local total = 0
for _ = 1, 20 do
  local list = filter(function(n) return n % 2 == 0 end, map(function(n) return n * n end, iota(50000)))
  while list do total = total + list[1]; list = list[2] end
end
print(string.format("%.0f", total))
