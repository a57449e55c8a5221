-- Differentiates generated formulas, and simplifies the results by rules that match patterns.
local seed = 11
local function random_below(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local function generate(depth)
  local kind = depth == 0 and random_below(4) or 3 + random_below(9)
  if kind == 0 then return random_below(4)
  elseif kind == 1 then return "y"
  elseif kind <= 3 then return "x"
  elseif kind <= 5 then return { "+", generate(depth - 1), generate(depth - 1) }
  elseif kind == 6 then return { "-", generate(depth - 1), generate(depth - 1) }
  elseif kind <= 8 then return { "*", generate(depth - 1), generate(depth - 1) }
  elseif kind == 9 then return { "^", generate(depth - 1), 2 + random_below(3) }
  elseif kind == 10 then return { "sin", generate(depth - 1) }
  else return { "cos", generate(depth - 1) } end
end

local function derive(formula)
  if type(formula) ~= "table" then return formula == "x" and 1 or 0 end
  local op, a, b = formula[1], formula[2], formula[3]
  if op == "+" or op == "-" then return { op, derive(a), derive(b) }
  elseif op == "*" then return { "+", { "*", derive(a), b }, { "*", a, derive(b) } }
  elseif op == "^" then return { "*", { "*", b, { "^", a, b - 1 } }, derive(a) }
  elseif op == "sin" then return { "*", { "cos", a }, derive(a) }
  else return { "*", { "*", -1, { "sin", a } }, derive(a) } end
end

-- In a rule, m and n stand for numbers, and any other string after an operator for any formula.
local rules = {
  ["+"] = {
    { { "+", 0, "a" }, "a" },
    { { "+", "a", 0 }, "a" },
    { { "+", "a", "a" }, { "*", 2, "a" } },
    { { "+", "a", "n" }, { "+", "n", "a" } },
    { { "+", "m", { "+", "n", "a" } }, { "+", { "+", "m", "n" }, "a" } },
    { { "+", { "*", "m", "a" }, { "*", "n", "a" } }, { "*", { "+", "m", "n" }, "a" } },
  },
  ["-"] = { { { "-", "a", 0 }, "a" }, { { "-", "a", "a" }, 0 }, { { "-", 0, "a" }, { "*", -1, "a" } } },
  ["*"] = {
    { { "*", 0, "a" }, 0 },
    { { "*", 1, "a" }, "a" },
    { { "*", "a", "n" }, { "*", "n", "a" } },
    { { "*", "a", "a" }, { "^", "a", 2 } },
    { { "*", "m", { "*", "n", "a" } }, { "*", { "*", "m", "n" }, "a" } },
    { { "*", { "*", "n", "a" }, "b" }, { "*", "n", { "*", "a", "b" } } },
    { { "*", "a", { "*", "n", "b" } }, { "*", "n", { "*", "a", "b" } } },
    { { "*", "a", { "^", "a", "n" } }, { "^", "a", { "+", "n", 1 } } },
  },
  ["^"] = {
    { { "^", "a", 0 }, 1 },
    { { "^", "a", 1 }, "a" },
    { { "^", { "^", "a", "m" }, "n" }, { "^", "a", { "*", "m", "n" } } },
  },
  sin = { { { "sin", 0 }, 0 } },
  cos = { { { "cos", 0 }, 1 } },
}

local function equal(a, b)
  if a == b then return true end
  return type(a) == "table" and type(b) == "table" and a[1] == b[1] and equal(a[2], b[2]) and equal(a[3], b[3])
end

-- Whether the formula fits the pattern, whose names are added to the bindings.
local function fit(pattern, formula, bindings)
  local kind = type(pattern)
  if kind == "table" then
    if type(formula) ~= "table" or pattern[1] ~= formula[1] then return false end
    for i = 2, #pattern do
      if not fit(pattern[i], formula[i], bindings) then return false end
    end
    return true
  end
  if kind == "number" then return pattern == formula end
  if bindings[pattern] then return equal(bindings[pattern], formula) end
  if (pattern == "m" or pattern == "n") and type(formula) ~= "number" then return false end
  bindings[pattern] = formula
  return true
end

local rewrites, rewrite = 0, nil

local function instantiate(template, bindings)
  local kind = type(template)
  if kind == "string" then return bindings[template] end
  if kind == "number" then return template end
  return rewrite { template[1], instantiate(template[2], bindings), template[3] and instantiate(template[3], bindings) }
end

-- Simplifies a formula whose operands are already simple.
function rewrite(formula)
  local op, a, b = formula[1], formula[2], formula[3]
  if type(a) == "number" and type(b) == "number" then
    if op == "+" then return a + b elseif op == "-" then return a - b elseif op == "*" then return a * b end
  end
  for _, rule in ipairs(rules[op]) do
    local bindings = {}
    if fit(rule[1], formula, bindings) then
      rewrites = rewrites + 1
      return instantiate(rule[2], bindings)
    end
  end
  return formula
end

local function simplify(formula)
  if type(formula) ~= "table" then return formula end
  return rewrite { formula[1], simplify(formula[2]), simplify(formula[3]) }
end

local function digest(formula)
  if type(formula) == "number" then return formula % 1000003 end
  if type(formula) == "string" then return formula == "x" and 101 or 103 end
  local total = 7
  for i = 2, #formula do total = (total * 31 + digest(formula[i])) % 1000003 end
  return total
end

local checksum = 0
for _ = 1, 1600 do
  local formula = generate(4)
  for _ = 1, 3 do formula = simplify(derive(formula)) end
  checksum = (checksum * 31 + digest(formula)) % 1000000007
end
print(string.format("%d %d", rewrites, checksum))
