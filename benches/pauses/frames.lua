-- The same as frames.wsp.
local makers = {
  objects = function(n) return { id = n, weight = 1.5 } end,
  closures = function(n) return function() n = n + 1 return n end end,
  strings = function(n) return "the name of object " .. n end,
  tables = function(n) local table = {} table[n] = 1.5 return table end,
}

local make, count, frames = makers[arg[1]], tonumber(arg[2]), tonumber(arg[3])
local world, times, made = {}, {}, count
for n = 1, count do world[n] = make(n) end
for frame = 1, frames do
  local began = os.clock()
  for _ = 1, 2000 do
    made = made + 1
    world[made * 6151 % count + 1] = make(made)
  end
  times[frame] = 1000 * (os.clock() - began)
end
print(table.concat(times, "\n"))
