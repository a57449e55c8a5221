-- Breadth-first search, and Dijkstra's shortest paths with a binary heap, on a generated road map.
local floor, max = math.floor, math.max

local seed = 2024
local function random_below(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local function filled(size, value)
  local array = {}
  for i = 1, size do array[i] = value end
  return array
end

-- A grid with some streets missing and a few long roads added, as an array of arrays of edges.
local function make_graph(side)
  local size, graph = side * side, {}
  for node = 1, size do graph[node] = {} end
  local function connect(a, b, weight)
    table.insert(graph[a], { target = b, weight = weight })
    table.insert(graph[b], { target = a, weight = weight })
  end
  for node = 1, size do
    if node % side ~= 0 and random_below(10) < 9 then connect(node, node + 1, 1 + random_below(20)) end
    if node + side <= size and random_below(10) < 9 then connect(node, node + side, 1 + random_below(20)) end
    if random_below(50) == 0 then connect(node, 1 + random_below(size), 50 + random_below(200)) end
  end
  return graph
end

-- The heap is an array of entries, each with a priority and an item.
local function heap_push(heap, priority, item)
  local at = #heap + 1
  while at > 1 do
    local parent = floor(at / 2)
    if priority >= heap[parent].priority then break end
    heap[at] = heap[parent]
    at = parent
  end
  heap[at] = { priority = priority, item = item }
end

local function heap_pop(heap)
  local top, entry = heap[1], table.remove(heap)
  local size, at = #heap, 1
  if size > 0 then
    while true do
      local child = 2 * at
      if child < size and heap[child + 1].priority < heap[child].priority then child = child + 1 end
      if child > size or heap[child].priority >= entry.priority then break end
      heap[at] = heap[child]
      at = child
    end
    heap[at] = entry
  end
  return top
end

-- Each search gives an array of distances, with false for a node that it cannot reach.
local function breadth_first(graph, start)
  local hops, queue, front = filled(#graph, false), { start }, 1
  hops[start] = 0
  while queue[front] do
    local node = queue[front]
    local edges = graph[node]
    for i = 1, #edges do
      local target = edges[i].target
      if not hops[target] then
        hops[target] = hops[node] + 1
        queue[#queue + 1] = target
      end
    end
    front = front + 1
  end
  return hops
end

local function dijkstra(graph, start)
  local distances, heap = filled(#graph, false), {}
  distances[start] = 0
  heap_push(heap, 0, start)
  while #heap > 0 do
    local entry = heap_pop(heap)
    local distance, node = entry.priority, entry.item
    if distance == distances[node] then
      local edges = graph[node]
      for i = 1, #edges do
        local edge = edges[i]
        local known, through = distances[edge.target], distance + edge.weight
        if not known or through < known then
          distances[edge.target] = through
          heap_push(heap, through, edge.target)
        end
      end
    end
  end
  return distances
end

local Tally = {}
Tally.__index = Tally
function Tally.new() return setmetatable({ reached = 0, total = 0, farthest = 0 }, Tally) end
function Tally:add(distances)
  for i = 1, #distances do
    local distance = distances[i]
    if distance then
      self.reached = self.reached + 1
      self.total = self.total + distance
      self.farthest = max(self.farthest, distance)
    end
  end
end
function Tally:report() print(string.format("%d %d %d", self.reached, self.total, self.farthest)) end

local graph, hops, distances = make_graph(150), Tally.new(), Tally.new()
for _ = 1, 12 do
  local start = 1 + random_below(#graph)
  hops:add(breadth_first(graph, start))
  distances:add(dijkstra(graph, start))
end
hops:report()
distances:report()
