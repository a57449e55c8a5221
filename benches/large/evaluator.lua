-- Compiles a small language with functions, variables and loops into closures, and runs programs in it.

-- A scope is a chain of frames' names. At run time a frame is an array, with its parent in slot 1.
local function locate(name, scope)
  local depth = 0
  while scope do
    for index, other in ipairs(scope.names) do
      if other == name then return depth, index + 1 end
    end
    scope, depth = scope.parent, depth + 1
  end
  error("unbound " .. name)
end

local function ancestor(frame, depth)
  for _ = 1, depth do frame = frame[1] end
  return frame
end

local function compile_variable(name, scope)
  local depth, slot = locate(name, scope)
  if depth == 0 then return function(frame) return frame[slot] end end
  if depth == 1 then return function(frame) return frame[1][slot] end end
  return function(frame) return ancestor(frame, depth)[slot] end
end

local operators = {
  ["+"] = function(a, b) return function(frame) return a(frame) + b(frame) end end,
  ["-"] = function(a, b) return function(frame) return a(frame) - b(frame) end end,
  ["*"] = function(a, b) return function(frame) return a(frame) * b(frame) end end,
  ["%"] = function(a, b) return function(frame) return a(frame) % b(frame) end end,
  ["<"] = function(a, b) return function(frame) return a(frame) < b(frame) end end,
  ["="] = function(a, b) return function(frame) return a(frame) == b(frame) end end,
}

local compile

local function compile_sequence(forms, from, scope)
  local head = compile(forms[from], scope)
  if from == #forms then return head end
  local tail = compile_sequence(forms, from + 1, scope)
  return function(frame)
    head(frame)
    return tail(frame)
  end
end

function compile(form, scope)
  if type(form) == "number" then return function() return form end end
  if type(form) == "string" then return compile_variable(form, scope) end
  local kind = form[1]
  if kind == "if" then
    local test, yes, no = compile(form[2], scope), compile(form[3], scope), compile(form[4], scope)
    return function(frame)
      if test(frame) then return yes(frame) else return no(frame) end
    end
  elseif kind == "set" then
    local depth, slot = locate(form[2], scope)
    local value = compile(form[3], scope)
    return function(frame) ancestor(frame, depth)[slot] = value(frame) end
  elseif kind == "while" then
    local test, body = compile(form[2], scope), compile_sequence(form, 3, scope)
    return function(frame)
      while test(frame) do body(frame) end
    end
  elseif kind == "vars" then
    local size, body = 1 + #form[2], compile_sequence(form, 3, { names = form[2], parent = scope })
    return function(frame)
      local inner = { frame }
      for slot = 2, size do inner[slot] = 0 end
      return body(inner)
    end
  elseif kind == "fn" then
    local body = compile_sequence(form, 3, { names = form[2], parent = scope })
    if #form[2] == 2 then
      return function(frame) return function(a, b) return body { frame, a, b } end end
    end
    return function(frame) return function(a) return body { frame, a } end end
  elseif kind == "call" then
    local callee, a = compile(form[2], scope), compile(form[3], scope)
    if #form == 3 then return function(frame) return callee(frame)(a(frame)) end end
    local b = compile(form[4], scope)
    return function(frame) return callee(frame)(a(frame), b(frame)) end
  end
  local operator = operators[kind] or error("unknown operator " .. kind)
  return operator(compile(form[2], scope), compile(form[3], scope))
end

local programs = {
  -- Fibonacci numbers, by recursion.
  { "vars", { "fib" },
    { "set", "fib", { "fn", { "n" }, { "if", { "<", "n", 2 }, "n",
      { "+", { "call", "fib", { "-", "n", 1 } }, { "call", "fib", { "-", "n", 2 } } } } } },
    { "call", "fib", 28 } },
  -- A count of primes, by trial division.
  { "vars", { "n", "divisor", "prime", "found" },
    { "set", "n", 2 },
    { "while", { "<", "n", 18000 },
      { "set", "divisor", 2 },
      { "set", "prime", 1 },
      { "while", { "<", { "*", "divisor", "divisor" }, { "+", "n", 1 } },
        { "if", { "=", { "%", "n", "divisor" }, 0 }, { "set", "prime", 0 }, 0 },
        { "set", "divisor", { "+", "divisor", 1 } } },
      { "set", "found", { "+", "found", "prime" } },
      { "set", "n", { "+", "n", 1 } } },
    "found" },
  -- A sum of greatest common divisors.
  { "vars", { "gcd", "i", "total" },
    { "set", "gcd", { "fn", { "a", "b" }, { "if", { "=", "b", 0 }, "a", { "call", "gcd", "b", { "%", "a", "b" } } } } },
    { "while", { "<", "i", 70000 },
      { "set", "total", { "+", "total", { "call", "gcd", { "+", "i", 1 }, 55440 } } },
      { "set", "i", { "+", "i", 1 } } },
    "total" },
  -- Functions that make and compose functions.
  { "vars", { "adder", "compose", "i", "total" },
    { "set", "adder", { "fn", { "n" }, { "fn", { "x" }, { "%", { "+", "x", "n" }, 65521 } } } },
    { "set", "compose", { "fn", { "f", "g" }, { "fn", { "x" }, { "call", "f", { "call", "g", "x" } } } } },
    { "while", { "<", "i", 170000 },
      { "set", "total", { "call", { "call", "compose", { "call", "adder", "i" }, { "call", "adder", 7 } }, "total" } },
      { "set", "i", { "+", "i", 1 } } },
    "total" },
}

local results = {}
for i, program in ipairs(programs) do results[i] = compile(program, nil)(false) end
print(table.concat(results, " "))
