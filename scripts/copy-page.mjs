// Puts the dashboard's markup and styles beside its compiled scripts.
import { copyFileSync } from 'node:fs'

const FOLDER = 'plugins/dashboard/page'

for (const name of ['index.html', 'style.css']) copyFileSync(`src/${FOLDER}/${name}`, `dist/${FOLDER}/${name}`)
