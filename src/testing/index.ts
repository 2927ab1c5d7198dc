export { seededRandom } from '../runtime/random.ts'
export { type LogLine, recordingLog, simulatedEnvironment } from './environment.ts'
export { SimulatedClock } from './simulated-clock.ts'
