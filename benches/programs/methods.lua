local Account = {}
Account.__index = Account
function Account.new(balance) return setmetatable({ balance = balance }, Account) end
function Account:deposit(amount) self.balance = self.balance + amount end
function Account:charge() self.balance = self.balance - 1 end

local account = Account.new(0)
for i = 0, 5000000 - 1 do
  account:deposit(i)
  account:charge()
end
print(string.format("%.0f", account.balance))
