local function build(depth)
  if depth == 0 then return {} end
  return { build(depth - 1), build(depth - 1) }
end
local function size(tree)
  if tree[1] then return 1 + size(tree[1]) + size(tree[2]) end
  return 1
end

local kept, total = build(17), 0
for _ = 1, 100 do total = total + size(build(14)) end
print(total + size(kept))
