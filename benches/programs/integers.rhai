let total = 0;
for i in 0..20000000 { total = (total * 31 + i) % 1000003; }
print(total);
