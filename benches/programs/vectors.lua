local function sieve(size)
  local prime, count = {}, 0
  for i = 1, size do prime[i] = true end
  for i = 2, size - 1 do
    if prime[i] then
      count = count + 1
      for j = i * 2, size - 1, i do prime[j] = false end
    end
  end
  return count
end

local total = 0
for _ = 1, 150 do total = total + sieve(40000) end
print(total)
