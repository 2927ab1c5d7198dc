// Contracts of the kinds that fill mainnet's blocks, as solc builds them. Their set-up functions are open to anyone.

export const SOURCE = `
pragma solidity ^0.8.20;

function holder(uint256 index) pure returns (address) {
  return address(uint160(uint256(keccak256(abi.encode(index)))));
}

contract Token {
  event Transfer(address indexed from, address indexed to, uint256 amount);
  event Approval(address indexed owner, address indexed spender, uint256 amount);
  bool public paused;
  mapping(address => bool) public frozen;
  mapping(address => uint256) public balanceOf;
  mapping(address => mapping(address => uint256)) public allowance;

  function airdrop(uint256 first, uint256 count, uint256 step) external {
    for (uint256 i = 0; i < count; i++) balanceOf[holder(first + i * step)] = 1e21;
  }
  function grant(address spender, address[] calldata owners) external {
    for (uint256 i = 0; i < owners.length; i++) {
      balanceOf[owners[i]] = 1e27;
      allowance[owners[i]][spender] = 1e30;
    }
  }
  function approve(address spender, uint256 amount) external returns (bool) {
    allowance[msg.sender][spender] = amount;
    emit Approval(msg.sender, spender, amount);
    return true;
  }
  function transfer(address to, uint256 amount) external returns (bool) {
    return move(msg.sender, to, amount);
  }
  function transferFrom(address from, address to, uint256 amount) external returns (bool) {
    allowance[from][msg.sender] -= amount;
    return move(from, to, amount);
  }
  function move(address from, address to, uint256 amount) private returns (bool) {
    require(!paused && !frozen[from] && !frozen[to], "frozen");
    require(balanceOf[from] >= amount, "not enough");
    balanceOf[from] -= amount;
    balanceOf[to] += amount;
    emit Transfer(from, to, amount);
    return true;
  }
}

contract Proxy {
  fallback() external {
    assembly {
      calldatacopy(0, 0, calldatasize())
      let ok := delegatecall(gas(), sload(not(0)), 0, calldatasize(), 0, 0)
      returndatacopy(0, 0, returndatasize())
      if iszero(ok) { revert(0, returndatasize()) }
      return(0, returndatasize())
    }
  }
}

contract Pool {
  event Swap(address indexed sender, address indexed to, uint256 paid, uint256 got, uint256 price);
  Token[2] public tokens;
  uint256[2] public reserves;
  uint256 public cumulativePrice;
  uint256 public lastTime;
  uint256 private lock;

  function open(Token first, Token second) external {
    tokens = [first, second];
    reserves = [first.balanceOf(address(this)), second.balanceOf(address(this))];
    lock = 1;
  }
  function swap(uint256 side, address to) external returns (uint256 got) {
    require(lock == 1, "locked");
    lock = 2;
    uint256 paid = tokens[side].balanceOf(address(this)) - reserves[side];
    got = (paid * 997 * reserves[1 - side]) / (reserves[side] * 1000 + paid * 997);
    tokens[1 - side].transfer(to, got);
    reserves = [tokens[0].balanceOf(address(this)), tokens[1].balanceOf(address(this))];
    uint256 price = root((reserves[0] << 128) / reserves[1]);
    cumulativePrice += price * (block.timestamp - lastTime);
    lastTime = block.timestamp;
    emit Swap(msg.sender, to, paid, got, price);
    lock = 1;
  }
  function root(uint256 square) private pure returns (uint256 guess) {
    guess = 1 << 70;
    for (uint256 i = 0; i < 12; i++) guess = (guess + square / guess) / 2;
  }
}

contract Exchange {
  event Deposit(address indexed owner, address indexed token, uint256 amount, uint256 shares, uint256 worth);
  struct Market { uint128 growth; uint128 updated; uint256 shares; }
  mapping(Token => Market) public markets;
  mapping(Token => mapping(address => uint256)) public sharesOf;

  // Every pool pairs a token with the base token, so a route goes in by one pool and out by the next.
  function trade(Pool[] calldata route, uint256 side, uint256 amount, uint256 least) external {
    route[0].tokens(side).transferFrom(msg.sender, address(route[0]), amount);
    for (uint256 i = 0; i < route.length; i++) {
      amount = route[i].swap((side + i) % 2, i + 1 < route.length ? address(route[i + 1]) : msg.sender);
    }
    require(amount >= least, "slippage");
  }
  function deposit(Token token, uint256 amount, Pool[] calldata oracles) external {
    Market storage market = markets[token];
    market.growth = uint128(power(1e27 + 1e18, block.timestamp % 365 days));
    market.updated = uint128(block.timestamp);
    uint256 shares = (amount * 1e27) / market.growth;
    market.shares += shares;
    sharesOf[token][msg.sender] += shares;
    token.transferFrom(msg.sender, address(this), amount);
    uint256 worth;
    for (uint256 i = 0; i < oracles.length; i++) {
      worth += (sharesOf[oracles[i].tokens(1)][msg.sender] * oracles[i].reserves(0)) / oracles[i].reserves(1);
    }
    emit Deposit(msg.sender, address(token), amount, shares, worth);
  }
  function power(uint256 base, uint256 exponent) private pure returns (uint256 result) {
    for (result = 1e27; exponent > 0; exponent >>= 1) {
      if (exponent % 2 == 1) result = (result * base) / 1e27;
      base = (base * base) / 1e27;
    }
  }
}

contract Collectible {
  event Transfer(address indexed from, address indexed to, uint256 indexed id);
  uint256 public minted;
  mapping(uint256 => address) public ownerOf;
  mapping(address => uint256) public balanceOf;

  function mint(uint256 count) external {
    for (uint256 i = 0; i < count; i++) {
      ownerOf[++minted] = msg.sender;
      emit Transfer(address(0), msg.sender, minted);
    }
    balanceOf[msg.sender] += count;
  }
}
`

export type ContractName = 'Token' | 'Proxy' | 'Pool' | 'Exchange' | 'Collectible'
