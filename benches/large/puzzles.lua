-- Solves queens, subset sums and patterns by backtracking, with closures as continuations and early escapes.
local abs, max = math.abs, math.max

local seed = 31
local function random_below(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

-- A search calls succeed(value, fail) for each answer, and fail() when it has no more.
local function choose(low, high, succeed, fail)
  if low > high then return fail() end
  return succeed(low, function() return choose(low + 1, high, succeed, fail) end)
end

local function count_answers(search)
  local found = 0
  return search(function(_, fail)
    found = found + 1
    return fail()
  end, function() return found end)
end

-- The first answer that passes the test, or nil. It escapes from the middle of the search.
local function first_answer(search, test)
  local escape = {}
  local finished, thrown = pcall(search, function(value, fail)
    if not test(value) then return fail() end
    escape.value = value
    error(escape)
  end, function() end)
  if not finished and thrown ~= escape then error(thrown, 0) end
  return escape.value
end

-- The choices so far are a linked list, which the branches of a search share.
local function fold(list, total, combine)
  while list do total, list = combine(list.value, total), list.rest end
  return total
end

local function safe(column, placed)
  local gap = 1
  while placed do
    if placed.value == column or abs(placed.value - column) == gap then return false end
    placed, gap = placed.rest, gap + 1
  end
  return true
end

local function queens(size)
  return function(succeed, give_up)
    local function place(row, placed, fail)
      if row == size then return succeed(placed, fail) end
      return choose(1, size, function(column, retry)
        if safe(column, placed) then return place(row + 1, { value = column, rest = placed }, retry) end
        return retry()
      end, fail)
    end
    return place(0, nil, give_up)
  end
end

local function subsets(weights, goal)
  return function(succeed, give_up)
    local function fill(at, missing, chosen, fail)
      if missing == 0 then return succeed(chosen, fail) end
      if missing < 0 or at > #weights then return fail() end
      return fill(at + 1, missing - weights[at], { value = weights[at], rest = chosen },
        function() return fill(at + 1, missing, chosen, fail) end)
    end
    return fill(1, goal, nil, give_up)
  end
end

-- A pattern is a function of an array and a place in it, whose answers are the places where it can end.
local function item(wanted)
  return function(items, at, succeed, fail)
    if items[at + 1] == wanted then return succeed(at + 1, fail) end
    return fail()
  end
end

local function both(a, b)
  return function(items, at, succeed, fail)
    return a(items, at, function(after, retry) return b(items, after, succeed, retry) end, fail)
  end
end

local function either(a, b)
  return function(items, at, succeed, fail)
    return a(items, at, succeed, function() return b(items, at, succeed, fail) end)
  end
end

local function many(a)
  local function again(items, at, succeed, fail)
    return a(items, at, function(after, retry) return again(items, after, succeed, retry) end,
      function() return succeed(at, fail) end)
  end
  return again
end

local zero, one, two = item(0), item(1), item(2)
local anything = either(zero, either(one, two))
local pattern = both(many(either(both(zero, one), anything)),
  both(two, both(many(either(zero, one)), both(two, two))))

local board = first_answer(queens(11), function(placed) return placed.value == 2 end)
print(string.format("%d %.0f", count_answers(queens(9)),
  fold(board, 0, function(column, total) return total * 12 + column end)))

local function length(list) return fold(list, 0, function(_, count) return count + 1 end) end

local solved, heaviest = 0, 0
for _ = 1, 1000 do
  local weights = {}
  for i = 1, 12 do weights[i] = 10 + random_below(90) end
  local answer = first_answer(subsets(weights, 150 + random_below(200)),
    function(chosen) return length(chosen) % 2 == 0 end)
  if answer then solved, heaviest = solved + 1, heaviest + fold(answer, 0, max) end
end
print(string.format("%d %d", solved, heaviest))

local matched, total = 0, 0
for _ = 1, 3000 do
  local items = {}
  for i = 1, 20 do items[i] = random_below(3) end
  local stop = first_answer(function(succeed, fail) return pattern(items, 0, succeed, fail) end,
    function(at) return at > 10 end)
  if stop then matched, total = matched + 1, total + stop end
end
print(string.format("%d %d", matched, total))
