-- Simulates planets round a star, then multiplies matrices and solves linear systems by elimination.
local sqrt, sin, cos, abs, floor, pi = math.sqrt, math.sin, math.cos, math.abs, math.floor, math.pi

local seed = 77
local function random_unit()
  seed = seed * 16807 % 2147483647
  return seed / 2147483647
end

local function make_body(mass, x, y, z, vx, vy, vz)
  return { mass = mass, x = x, y = y, z = z, vx = vx, vy = vy, vz = vz }
end

-- The star comes first. Each planet starts on a circular orbit, a little out of the plane.
local function make_system(planets)
  local bodies = { make_body(1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0) }
  for i = 0, planets - 1 do
    local radius, angle = 1.0 + .7 * i, 2 * pi * random_unit()
    local speed = sqrt(1.0 / radius)
    bodies[#bodies + 1] = make_body(.00001 * (1.0 + random_unit()),
      radius * cos(angle), radius * sin(angle), .05 * random_unit(),
      -speed * sin(angle), speed * cos(angle), 0.0)
  end
  return bodies
end

local function push_body(body, dx, dy, dz, scale)
  body.vx = body.vx + dx * scale
  body.vy = body.vy + dy * scale
  body.vz = body.vz + dz * scale
end

local function advance(bodies, dt)
  for i = 1, #bodies do
    local a = bodies[i]
    for j = i + 1, #bodies do
      local b = bodies[j]
      local dx, dy, dz = b.x - a.x, b.y - a.y, b.z - a.z
      local squared = dx * dx + dy * dy + dz * dz
      local pull = dt / (squared * sqrt(squared))
      push_body(a, dx, dy, dz, b.mass * pull)
      push_body(b, dx, dy, dz, -(a.mass * pull))
    end
  end
  for i = 1, #bodies do
    local body = bodies[i]
    body.x = body.x + dt * body.vx
    body.y = body.y + dt * body.vy
    body.z = body.z + dt * body.vz
  end
end

local function energy(bodies)
  local total = 0.0
  for i, a in ipairs(bodies) do
    total = total + .5 * a.mass * (a.vx * a.vx + a.vy * a.vy + a.vz * a.vz)
    for j = i + 1, #bodies do
      local b = bodies[j]
      local dx, dy, dz = b.x - a.x, b.y - a.y, b.z - a.z
      total = total - a.mass * b.mass / sqrt(dx * dx + dy * dy + dz * dz)
    end
  end
  return total
end

-- A matrix is an array of rows.
local function make_matrix(size, element)
  local matrix = {}
  for i = 1, size do
    local row = {}
    for j = 1, size do row[j] = element(i, j) end
    matrix[i] = row
  end
  return matrix
end

local function multiply(a, b)
  local size = #a
  return make_matrix(size, function(i, j)
    local row, sum = a[i], 0.0
    for k = 1, size do sum = sum + row[k] * b[k][j] end
    return sum
  end)
end

-- Solves a x = b with partial pivoting. It overwrites a, and turns b into x.
local function solve(a, b)
  local size = #a
  for k = 1, size do
    local best = k
    for i = k + 1, size do
      if abs(a[i][k]) > abs(a[best][k]) then best = i end
    end
    a[k], a[best] = a[best], a[k]
    b[k], b[best] = b[best], b[k]
    local pivot = a[k]
    for i = k + 1, size do
      local row = a[i]
      local factor = row[k] / pivot[k]
      for j = k, size do row[j] = row[j] - factor * pivot[j] end
      b[i] = b[i] - factor * b[k]
    end
  end
  for i = size, 1, -1 do
    local row, sum = a[i], b[i]
    for j = i + 1, size do sum = sum - row[j] * b[j] end
    b[i] = sum / row[i]
  end
  return b
end

local function nearest(value) return floor(value + .5) end

local bodies = make_system(11)
local before = energy(bodies)
for _ = 1, 120000 do advance(bodies, .002) end
print(string.format("%d %d %d", nearest(before * 1e12), nearest(energy(bodies) * 1e12), nearest(bodies[2].x * 1e4)))

local size, total = 60, 0.0
for _ = 1, 100 do
  local a = make_matrix(size, function(i, j) return random_unit() - .5 + (i == j and 4.0 or 0.0) end)
  local b = {}
  for i = 1, size do b[i] = random_unit() end
  for _, x in ipairs(solve(multiply(a, a), b)) do total = total + x end
end
print(string.format("%d", nearest(total * 1e6)))
