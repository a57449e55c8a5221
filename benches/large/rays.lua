-- Traces rays through spheres on a chequered plane, with shadows, highlights and reflections.
local sqrt, floor, min, max = math.sqrt, math.floor, math.min, math.max

local function vec(x, y, z) return { x = x, y = y, z = z } end
local function add(a, b) return vec(a.x + b.x, a.y + b.y, a.z + b.z) end
local function sub(a, b) return vec(a.x - b.x, a.y - b.y, a.z - b.z) end
local function scale(k, a) return vec(k * a.x, k * a.y, k * a.z) end
local function tint(a, b) return vec(a.x * b.x, a.y * b.y, a.z * b.z) end
local function dot(a, b) return a.x * b.x + a.y * b.y + a.z * b.z end
local function cross(a, b) return vec(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x) end
local function norm(a) return sqrt(dot(a, a)) end
local function normalize(a) return scale(1 / norm(a), a) end

local epsilon, black = 0.0001, vec(0, 0, 0)

local Sphere = {}
Sphere.__index = Sphere
function Sphere.new(centre, radius, colour, shine)
  return setmetatable({ centre = centre, radius = radius, colour = colour, shine = shine }, Sphere)
end
function Sphere:distance_along(origin, direction)
  local offset = sub(self.centre, origin)
  local along = dot(offset, direction)
  local gap = self.radius * self.radius - (dot(offset, offset) - along * along)
  if gap <= 0 then return false end
  local distance = along - sqrt(gap)
  return distance > epsilon and distance
end
function Sphere:normal_at(place) return normalize(sub(place, self.centre)) end
function Sphere:colour_at() return self.colour end

local Plane = {}
Plane.__index = Plane
function Plane.new(normal, height, light, dark, shine)
  return setmetatable({ normal = normal, height = height, light = light, dark = dark, shine = shine }, Plane)
end
function Plane:distance_along(origin, direction)
  local slope = dot(self.normal, direction)
  if slope >= 0 then return false end
  local distance = (self.height - dot(self.normal, origin)) / slope
  return distance > epsilon and distance
end
function Plane:normal_at() return self.normal end
function Plane:colour_at(place)
  return (floor(place.x) + floor(place.z)) % 2 == 0 and self.light or self.dark
end

local things = { Plane.new(vec(0, 1, 0), 0, vec(.9, .9, .9), vec(.2, .2, .3), .25) }
for i = 0, 8 do
  local radius = .5 + .15 * (i % 4)
  things[#things + 1] = Sphere.new(vec(2.2 * (i % 3) - 2.2, radius, 2.1 * floor(i / 3)), radius,
    vec(1 - .1 * i, .3 + .2 * (i % 3), .1 + .1 * i), .3 * (i % 3))
end
local lamps = {
  { position = vec(-6, 8, -4), colour = vec(.7, .6, .5) },
  { position = vec(5, 6, -2), colour = vec(.3, .4, .5) },
}

local function blocked(origin, direction, reach)
  for i = 1, #things do
    local distance = things[i]:distance_along(origin, direction)
    if distance and distance < reach then return true end
  end
  return false
end

local function lamp_light(lamp, place, normal, mirrored, surface)
  local offset = sub(lamp.position, place)
  local direction = normalize(offset)
  local facing = dot(normal, direction)
  if facing <= 0 or blocked(place, direction, norm(offset)) then return black end
  return add(scale(facing, tint(surface, lamp.colour)), scale(max(0, dot(mirrored, direction)) ^ 20, lamp.colour))
end

local trace_ray

local function shade(thing, place, direction, depth)
  local normal = thing:normal_at(place)
  local mirrored = sub(direction, scale(2 * dot(normal, direction), normal))
  local surface = thing:colour_at(place)
  local colour = scale(.1, surface)
  for i = 1, #lamps do colour = add(colour, lamp_light(lamps[i], place, normal, mirrored, surface)) end
  if depth > 0 and thing.shine > 0 then
    return add(colour, scale(thing.shine, trace_ray(place, mirrored, depth - 1)))
  end
  return colour
end

function trace_ray(origin, direction, depth)
  local nearest, least = nil, 1e30
  for i = 1, #things do
    local distance = things[i]:distance_along(origin, direction)
    if distance and distance < least then nearest, least = things[i], distance end
  end
  if nearest then return shade(nearest, add(origin, scale(least, direction)), direction, depth) end
  return scale(1 - direction.y, vec(.3, .4, .6))
end

local function level(channel) return floor(255 * min(channel, 1) + .5) end

local width, height = 440, 330
local eye = vec(1.3, 3.1, -5.7)
local forward = normalize(sub(vec(0, .5, 1.5), eye))
local right = normalize(cross(vec(0, 1, 0), forward))
local up = cross(forward, right)
local red, green, blue = 0, 0, 0
for row = 0, height - 1 do
  for column = 0, width - 1 do
    local across, above = (column + .5 - width / 2) / width, (height / 2 - (row + .5)) / width
    local colour = trace_ray(eye, normalize(add(add(forward, scale(across, right)), scale(above, up))), 4)
    red, green, blue = red + level(colour.x), green + level(colour.y), blue + level(colour.z)
  end
end
print(string.format("%d %d %d", red, green, blue))
