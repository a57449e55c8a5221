local function inside(cr, ci)
  local zr, zi = 0.0, 0.0
  for _ = 1, 100 do
    local rr, ii = zr * zr, zi * zi
    if rr + ii > 4.0 then return false end
    zr, zi = rr - ii + cr, 2.0 * zr * zi + ci
  end
  return true
end

local count = 0
for y = 0, 599 do
  for x = 0, 599 do
    if inside(x / 300.0 - 1.5, y / 300.0 - 1.0) then count = count + 1 end
  end
end
print(count)
