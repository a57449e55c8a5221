-- Generates prose, splits it into words, counts and ranks them, and wraps it into justified lines.
local concat, floor = table.concat, math.floor

local seed = 99
local function random_below(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end
local function pick(choices) return choices[random_below(#choices) + 1] end

local onsets = { "b", "d", "f", "g", "k", "l", "m", "n", "p", "r", "s", "t", "ch", "st", "tr" }
local vowels = { "a", "e", "i", "o", "u", "ai", "ou" }
local stops = { ".", ".", ".", "?", "!" }

local function make_word()
  local word = ""
  for _ = 1, 1 + random_below(4) do word = word .. pick(onsets) .. pick(vowels) end
  return word
end

local vocabulary = {}
for i = 1, 5000 do vocabulary[i] = make_word() end

-- Words near the start of the vocabulary are the most likely.
local function common_word() return vocabulary[1 + random_below(1 + random_below(1 + random_below(5000)))] end

local function capitalize(word) return word:sub(1, 1):upper() .. word:sub(2) end

local function make_sentence()
  local words = { capitalize(common_word()) }
  for _ = 1, 3 + random_below(12) do
    local word = common_word()
    words[#words + 1] = random_below(8) == 0 and word .. "," or word
  end
  words[#words + 1] = common_word()
  return concat(words, " ") .. pick(stops)
end

local function make_prose(count)
  local sentences = {}
  for i = 1, count do sentences[i] = make_sentence() end
  return concat(sentences, " ")
end

local function split(text)
  local words = {}
  for word in text:gmatch("%S+") do words[#words + 1] = word end
  return words
end

local function bare(word) return (word:find("^%a", -1) and word or word:sub(1, -2)):lower() end

local function count_words(words)
  local counts = {}
  for _, word in ipairs(words) do
    local key = bare(word)
    counts[key] = (counts[key] or 0) + 1
  end
  return counts
end

-- The words and their counts, with the most frequent first and ties in alphabetical order.
local function rank(counts)
  local ranking = {}
  for word, count in pairs(counts) do ranking[#ranking + 1] = { word = word, count = count } end
  table.sort(ranking, function(a, b)
    if a.count == b.count then return a.word < b.word end
    return a.count > b.count
  end)
  return ranking
end

local function tabulate(ranking)
  local rows = {}
  for i, entry in ipairs(ranking) do rows[i] = string.format("%s: %d", entry.word, entry.count) end
  return concat(rows, "\n")
end

-- Shares the spare columns among the gaps, with the wider gaps on the left.
local function justify(words, spare)
  local gaps, pieces = #words - 1, { words[1] }
  for gap = 1, gaps do
    pieces[#pieces + 1] = (" "):rep(1 + floor(spare / gaps) + (gap <= spare % gaps and 1 or 0))
    pieces[#pieces + 1] = words[gap + 1]
  end
  return concat(pieces)
end

local function wrap(words, width)
  local lines, line, used = {}, {}, -1
  for _, word in ipairs(words) do
    if #line > 0 and used + 1 + #word > width then
      lines[#lines + 1] = justify(line, width - used)
      line, used = {}, -1
    end
    line[#line + 1] = word
    used = used + 1 + #word
  end
  lines[#lines + 1] = concat(line, " ")
  return lines
end

local function digest(text, total)
  for i = 1, #text do total = (total * 31 + text:byte(i)) % 1000000007 end
  return total
end

local word_count, line_count, checksum, commonest = 0, 0, 0, nil
for chapter = 0, 16 - 1 do
  local words = split(make_prose(2000))
  local ranking = rank(count_words(words))
  local lines = wrap(words, 60 + chapter)
  word_count, line_count, commonest = word_count + #words, line_count + #lines, ranking[1].word
  checksum = digest(tabulate(ranking), checksum)
  checksum = digest(concat(lines, "\n"), checksum)
end
print(string.format("%d %d %s %d", word_count, line_count, commonest, checksum))
