-- A priority scheduler whose tasks, of six kinds that inherit methods, pass packets round.
local clock = 0

local function make_packet(size) return { size = size, value = 0, link = false } end

local function class(parent)
  local new = setmetatable({}, parent)
  new.__index = new
  return new
end

local Task = class()
function Task:new(fields)
  fields.head, fields.tail, fields.handled = false, false, 0
  return setmetatable(fields, self)
end
function Task:accept(packet)
  packet.link = false
  if self.tail then self.tail.link = packet else self.head = packet end
  self.tail = packet
end
function Task:next_packet()
  local packet = self.head
  self.head = packet.link
  if not self.head then self.tail = false end
  self.handled = self.handled + 1
  return packet
end
function Task:ready() return self.head end
function Task:run() self.target:accept(self:next_packet()) end

-- Fills each packet that comes back with a new value.
local Source = class(Task)
function Source:run()
  local packet = self:next_packet()
  self.seed = self.seed * 16807 % 2147483647
  packet.value = self.seed % 65521
  self.target:accept(packet)
end

local Router = class(Task)
function Router:run()
  local packet = self:next_packet()
  self.routes[packet.value % #self.routes + 1]:accept(packet)
end

local Worker = class(Task)
function Worker:run()
  local packet = self:next_packet()
  for i = 0, packet.size - 1 do packet.value = (packet.value * self.factor + i) % 65521 end
  self.target:accept(packet)
end

-- A worker that keeps a digest of what it is given.
local Auditor = class(Worker)
function Auditor:run()
  self.digest = (self.digest * 31 + self.head.value) % 1000003
  Worker.run(self)
end

-- Rests after each packet.
local Device = class(Task)
function Device:ready() return self.head and clock >= self.free_at end
function Device:run()
  self.free_at = clock + self.latency + self.head.value % 4
  Task.run(self)
end

local Idler = class(Task)
function Idler:ready() return true end
function Idler:run() self.handled = self.handled + 1 end

local function schedule(tasks, ticks)
  for tick = 0, ticks - 1 do
    clock = tick
    for i = 1, #tasks do
      local task = tasks[i]
      if task:ready() then
        task:run()
        break
      end
    end
  end
end

local source = Source:new { seed = 42 }
local disk = Device:new { target = source, latency = 9, free_at = 0 }
local network = Device:new { target = source, latency = 6, free_at = 0 }
local auditor = Auditor:new { target = network, factor = 17, digest = 0 }
local first_worker = Worker:new { target = disk, factor = 3 }
local second_worker = Worker:new { target = auditor, factor = 5 }
local router = Router:new { routes = { first_worker, second_worker, auditor, disk } }
local tasks = { disk, network, auditor, second_worker, first_worker, router, source, Idler:new {} }
source.target = router
for i = 0, 7 do source:accept(make_packet(1 + i % 4)) end
schedule(tasks, 2000000)

local counts = {}
for i, task in ipairs(tasks) do counts[i] = task.handled end
print(table.concat(counts, " "))
print(auditor.digest)
