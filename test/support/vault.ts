import solc from 'solc'

const SOURCE = `
contract Child {
  uint256 public kept = 7;
  event Born(address parent);
  constructor() payable { emit Born(msg.sender); }
  function leave() external { selfdestruct(payable(msg.sender)); }
  function complain() external { emit Born(address(0)); revert("child"); }
}

contract Vault {
  mapping(address => uint256) public held;
  event Stored(address indexed who, uint256 value);
  error TooLarge(uint256 value, uint256 limit);

  function store(uint256 value) external payable {
    if (value > 100) revert TooLarge(value, 100);
    require(value != 13, "unlucky");
    held[msg.sender] = value;
    emit Stored(msg.sender, value);
  }

  function nest() external payable {
    Child child = new Child{value: msg.value}();
    new Child{salt: bytes32(block.number)}();
    try child.complain() {} catch {}
    this.store(child.kept());
    (bool ok, ) = address(this).delegatecall(abi.encodeCall(this.store, 0));
    emit Stored(address(0), uint256(sha256(abi.encode(ok, address(child).balance))));
    child.leave();
  }
}`

/** A contract with storage, events, each kind of revert and each kind of call. */
export function compileVault() {
  const settings = { outputSelection: { '*': { Vault: ['abi', 'evm.bytecode.object'] } } }
  const input = { language: 'Solidity', sources: { vault: { content: SOURCE } }, settings }
  const { abi, evm } = JSON.parse(solc.compile(JSON.stringify(input))).contracts.vault.Vault
  return { abi, bytecode: `0x${evm.bytecode.object}` }
}
