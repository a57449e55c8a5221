local items, seed = {}, 1
for i = 1, 300000 do
  seed = (seed * 16807) % 2147483647
  items[i] = seed
end
table.sort(items, function(a, b) return a > b end)
print(items[1001])
