local function make_box(x, y, width, height) return { x = x, y = y, width = width, height = height } end

local box, total = make_box(1, 2, 3, 4), 0
for _ = 1, 12000000 do total = total + box.x + box.y + box.width * box.height end
print(total)
