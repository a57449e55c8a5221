local counts, letters = {}, 0
for _ = 1, 10 do
  local words = {}
  for i = 0, 99999 do words[#words + 1] = "w" .. (i * 7919) % 5003 end
  for word in table.concat(words, " "):gmatch("%S+") do
    letters = letters + #word
    counts[word] = (counts[word] or 0) + 1
  end
end
print(letters + counts.w42)
