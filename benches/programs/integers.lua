local total = 0
for i = 0, 20000000 - 1 do total = (total * 31 + i) % 1000003 end
print(total)
