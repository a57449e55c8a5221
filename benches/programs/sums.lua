local total = 0
for i = 0, 5999 do
  for j = 0, 5999 do
    if j < i then total = total + j else total = total - 1 end
  end
end
print(string.format("%.0f", total))
