-- Generates expressions as text, tokenizes them, parses them by recursive descent and evaluates the trees.
local seed = 7
local function random_below(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end
local function pick(choices) return choices[random_below(#choices) + 1] end

local names = { "x", "y", "width", "height", "rate", "total" }
local operators = { " + ", " - ", " * ", "*", "+" }
local functions = { "min", "max" }

local function generate(depth, out)
  local kind = depth == 0 and random_below(2) or 1 + random_below(9)
  if kind == 0 then out[#out + 1] = tostring(random_below(1000))
  elseif kind == 1 then out[#out + 1] = pick(names)
  elseif kind == 2 then out[#out + 1] = "-"; generate(depth - 1, out)
  elseif kind == 3 then
    out[#out + 1] = pick(functions)
    out[#out + 1] = "("; generate(depth - 1, out)
    out[#out + 1] = ", "; generate(depth - 1, out)
    out[#out + 1] = ")"
  elseif kind <= 5 then out[#out + 1] = "("; generate(depth - 1, out); out[#out + 1] = ")"
  else generate(depth - 1, out); out[#out + 1] = pick(operators); generate(depth - 1, out) end
  return out
end

local SPACE, ZERO, NINE, A, Z = (" 09az"):byte(1, 5)
local function is_digit(byte) return byte >= ZERO and byte <= NINE end
local function is_letter(byte) return byte >= A and byte <= Z end

-- A token is a number, or a string that holds a name or a character of punctuation.
local function tokenize(text)
  local size, tokens, at = #text, {}, 1
  local function skip(test, from)
    while from <= size and test(text:byte(from)) do from = from + 1 end
    return from
  end
  while at <= size do
    local byte, stop = text:byte(at), at + 1
    if is_digit(byte) then
      stop = skip(is_digit, at)
      tokens[#tokens + 1] = tonumber(text:sub(at, stop - 1))
    elseif is_letter(byte) then
      stop = skip(is_letter, at)
      tokens[#tokens + 1] = text:sub(at, stop - 1)
    elseif byte ~= SPACE then
      tokens[#tokens + 1] = text:sub(at, at)
    end
    at = stop
  end
  return tokens
end

local function parse(tokens)
  local at, sum = 1, nil
  local function advance()
    at = at + 1
    return tokens[at - 1]
  end
  local function accept(char) return tokens[at] == char and advance() end
  local function expect(char) return accept(char) or error("expected " .. char) end
  local function call(name)
    local left = sum()
    expect(",")
    local right = sum()
    expect(")")
    return { op = name, left = left, right = right }
  end
  local function factor()
    if accept("-") then return { op = "negate", left = factor() } end
    if accept("(") then
      local inner = sum()
      expect(")")
      return inner
    end
    local token = advance()
    if type(token) == "number" then return token end
    if not is_letter(token:byte()) then error("unexpected " .. token) end
    return accept("(") and call(token) or token
  end
  local function product()
    local left = factor()
    while accept("*") do left = { op = "multiply", left = left, right = factor() } end
    return left
  end
  function sum()
    local left = product()
    while true do
      if accept("+") then left = { op = "add", left = left, right = product() }
      elseif accept("-") then left = { op = "subtract", left = left, right = product() }
      else return left end
    end
  end
  local tree = sum()
  if tokens[at] then error("unexpected " .. tokens[at]) end
  return tree
end

local function evaluate(tree, variables)
  local kind = type(tree)
  if kind == "number" then return tree end
  if kind == "string" then return variables[tree] end
  local op = tree.op
  if op == "negate" then return -evaluate(tree.left, variables) % 10007 end
  local a, b = evaluate(tree.left, variables), evaluate(tree.right, variables)
  if op == "add" then return (a + b) % 10007
  elseif op == "subtract" then return (a - b) % 10007
  elseif op == "multiply" then return a * b % 10007
  elseif op == "min" then return math.min(a, b)
  elseif op == "max" then return math.max(a, b) end
end

local variables, token_count, checksum = {}, 0, 0
for _ = 1, 6000 do
  local tokens = tokenize(table.concat(generate(8, {})))
  local tree = parse(tokens)
  token_count = token_count + #tokens
  for _ = 1, 3 do
    for _, name in ipairs(names) do variables[name] = random_below(100) end
    checksum = (checksum * 31 + evaluate(tree, variables)) % 1000000007
  end
end
print(string.format("%d %d", token_count, checksum))
