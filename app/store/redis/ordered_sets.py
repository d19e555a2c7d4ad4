"""Lua for ordered sets that are kept in hashes, because a Redis user need not have the commands of sorted sets.

A set is cut into sorted runs of up to 128 members. The field `starts` lists where each run but the first starts, and
the run itself is in the field named `>` and its start. Both are JSON arrays.
"""

FUNCTIONS = """
-- Lua's own comparison follows the server's locale.
local function is_less(a, b)
  for i = 1, math.min(#a, #b) do
    local x, y = string.byte(a, i), string.byte(b, i)
    if x ~= y then return x < y end
  end
  return #a < #b
end

local function count_up_to(sorted, member)
  local low, high = 0, #sorted
  while low < high do
    local middle = math.ceil((low + high) / 2)
    if is_less(member, sorted[middle]) then high = middle - 1 else low = middle end
  end
  return low
end

-- A script reads each array once, and writes those that it has changed at its end.
local arrays, changed = {}, {}
local function read_array(key, field)
  arrays[key] = arrays[key] or {}
  arrays[key][field] = arrays[key][field] or cjson.decode(redis.call('HGET', key, field) or '[]')
  return arrays[key][field]
end

local function write_array(key, field, array)
  arrays[key][field] = array
  changed[key] = changed[key] or {}
  changed[key][field] = array
end

local function save_arrays()
  for key, fields in pairs(changed) do
    for field, array in pairs(fields) do
      if #array == 0 then redis.call('HDEL', key, field) else redis.call('HSET', key, field, cjson.encode(array)) end
    end
  end
end

local function find_run(key, member)
  local starts = read_array(key, 'starts')
  local number = count_up_to(starts, member)
  return starts, number, '>' .. (starts[number] or '')
end

local function add_member(key, member)
  local starts, number, field = find_run(key, member)
  local run = read_array(key, field)
  local place = count_up_to(run, member)
  if run[place] == member then return end
  table.insert(run, place + 1, member)
  if #run > 128 then
    write_array(key, '>' .. run[65], {unpack(run, 65)})
    table.insert(starts, number + 1, run[65])
    write_array(key, 'starts', starts)
    run = {unpack(run, 1, 64)}
  end
  write_array(key, field, run)
end

local function remove_member(key, member)
  local starts, number, field = find_run(key, member)
  local run = read_array(key, field)
  local place = count_up_to(run, member)
  if run[place] ~= member then return end
  table.remove(run, place)
  write_array(key, field, run)
  if #run == 0 and number > 0 then
    table.remove(starts, number)
    write_array(key, 'starts', starts)
  end
end
"""

# The arguments are where to begin, where to stop, the limit, and the direction: 1 or -1.
MEMBERS = (
    FUNCTIONS
    + """
local from, to, limit, step = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local function comes_before(a, b)
  if step == 1 then return is_less(a, b) end
  return is_less(b, a)
end
local starts, first = find_run(KEYS[1], from)
local found = {}
for number = first, step == 1 and #starts or 0, step do
  local run = read_array(KEYS[1], '>' .. (starts[number] or ''))
  local place = step == 1 and 1 or #run
  if number == first then place = math.max(count_up_to(run, from), step) end
  while run[place] do
    if #found == limit or not comes_before(run[place], to) then return found end
    if comes_before(from, run[place]) then found[#found + 1] = run[place] end
    place = place + step
  end
end
return found
"""
)
