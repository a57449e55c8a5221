local total = 0
for _ = 1, 30 do
  local t = {}
  for i = 0, 99999 do
    local key = (i * 7919) % 50021
    t[key * 1009] = i + (t[key * 1009] or 0)
  end
  for key = 0, 50020 do total = total + (t[key * 1009] or 0) end
end
print(string.format("%.0f", total))
