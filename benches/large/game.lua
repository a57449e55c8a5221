-- A game's update loop: enemies chase a player who shoots, with a grid for collisions and sparks for kills.
local sin, cos, sqrt, floor, min, max, pi = math.sin, math.cos, math.sqrt, math.floor, math.min, math.max, math.pi
local atan = math.atan2 or math.atan

local seed = 5
local function random_unit()
  seed = seed * 16807 % 2147483647
  return seed / 2147483647
end

local arena, cell_size, cells, tau = 640.0, 20.0, 33, 2 * pi

local function make_entity(kind, x, y, heading, speed, life)
  return { kind = kind, x = x, y = y, heading = heading, speed = speed, life = life }
end

local entities, player = {}, make_entity("player", 320.0, 320.0, 0.0, 0.0, 1)
local kills, wounds = 0, 0

local function spawn(kind, x, y, heading, speed, life)
  entities[#entities + 1] = make_entity(kind, x, y, heading, speed, life)
end
local function clamp(value, low, high) return max(low, min(high, value)) end
local function cell_of(coordinate) return floor(coordinate / cell_size) end
local function alive(e) return e.life > 0 end
local function hurt(e) e.life = e.life - 1 end

local function distance(a, b)
  local dx, dy = a.x - b.x, a.y - b.y
  return sqrt(dx * dx + dy * dy)
end

local function chase(e)
  local turn = atan(player.y - e.y, player.x - e.x) - e.heading
  local shortest = turn - tau * floor(turn / tau + .5)
  e.heading = e.heading + clamp(shortest, -.05, .05)
  e.speed = min(1.5, e.speed + .01)
  if distance(e, player) < 10.0 then
    wounds = wounds + 1
    e.life = 0
  end
end

local function update(e)
  local kind = e.kind
  if kind == "enemy" then
    chase(e)
  elseif kind == "bullet" then
    hurt(e)
  elseif kind == "spark" then
    hurt(e)
    e.speed = max(.2, e.speed * .9)
  end
  local heading, speed = e.heading, e.speed
  e.x = clamp(e.x + speed * cos(heading), 0.0, arena)
  e.y = clamp(e.y + speed * sin(heading), 0.0, arena)
end

-- A table from the number of each occupied cell to the enemies in it.
local function make_grid()
  local grid = {}
  for _, e in ipairs(entities) do
    if e.kind == "enemy" and alive(e) then
      local key = cells * cell_of(e.y) + cell_of(e.x)
      local cell = grid[key]
      if cell then cell[#cell + 1] = e else grid[key] = { e } end
    end
  end
  return grid
end

local function nearest_enemy(grid, bullet)
  local column, row, nearest, least = cell_of(bullet.x), cell_of(bullet.y), nil, 6.0
  for r = max(0, row - 1), min(cells - 1, row + 1) do
    for c = max(0, column - 1), min(cells - 1, column + 1) do
      local cell = grid[cells * r + c]
      if cell then
        for i = #cell, 1, -1 do
          local enemy = cell[i]
          local gap = distance(bullet, enemy)
          if gap < least and alive(enemy) then nearest, least = enemy, gap end
        end
      end
    end
  end
  return nearest
end

local function collide(grid, bullet)
  local enemy = nearest_enemy(grid, bullet)
  if not enemy then return end
  bullet.life = 0
  hurt(enemy)
  if not alive(enemy) then
    kills = kills + 1
    for _ = 1, 6 do spawn("spark", enemy.x, enemy.y, tau * random_unit(), 3.0, 20) end
  end
end

local function remove_dead()
  local survivors = {}
  for _, e in ipairs(entities) do
    if alive(e) then survivors[#survivors + 1] = e end
  end
  entities = survivors
end

for frame = 0, 2000 - 1 do
  player.x = 320.0 + 150.0 * cos(frame * .011)
  player.y = 320.0 + 150.0 * sin(frame * .017)
  for _ = 1, 2 do
    local angle = tau * random_unit()
    spawn("enemy", 320.0 + 310.0 * cos(angle), 320.0 + 310.0 * sin(angle), angle + pi, .5, 2)
  end
  for i = 0, 3 do spawn("bullet", player.x, player.y, frame * .13 + i * (tau / 4), 5.0, 50) end
  for _, e in ipairs(entities) do update(e) end
  local grid = make_grid()
  for i = 1, #entities do
    local e = entities[i]
    if e.kind == "bullet" and alive(e) then collide(grid, e) end
  end
  remove_dead()
end

local spread = 0.0
for _, e in ipairs(entities) do spread = spread + distance(e, player) end
print(string.format("%d %d %d %d", kills, wounds, #entities, floor(spread + .5)))
