local function make_point(x, y, z) return { x = x, y = y, z = z } end

local kept, total = {}, 0
for i = 0, 2000000 - 1 do
  local p = make_point(i, 1, 2)
  kept[i % 100000 + 1] = p
  total = total + p.x + p.z
end
print(string.format("%.0f", total))
