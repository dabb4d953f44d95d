import { X509Certificate } from 'node:crypto'
import { existsSync, readdirSync } from 'node:fs'
import { isIP } from 'node:net'
import { join } from 'node:path'
import * as tls from 'node:tls'
import { messageOf, SetupError } from '../../support/errors.ts'
import { reading, readText, usersFile } from './files.ts'
import type { Parameters } from './parameters.ts'

const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'] as const
const VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const
const REVOCATION_LIST = /-----BEGIN X509 CRL-----.*?-----END X509 CRL-----/gs

type Mode = (typeof MODES)[number]

/** The mode in force, and the parameter that decided it. */
function readMode(parameters: Parameters): [mode: Mode, decidedBy: string] {
  // A public authority signs for anybody, so its word means nothing unless the name is checked.
  if (parameters.get('sslrootcert') === 'system') return ['verify-full', 'sslrootcert']
  // These are the driver's spellings.
  if (/^(true|1)$/.test(parameters.get('sslmode') ?? '')) return ['verify-full', 'sslmode']
  if (/^(false|0)$/.test(parameters.get('sslmode') ?? '')) return ['disable', 'sslmode']
  const mode = parameters.oneOf('sslmode', MODES)
  const optional = mode === undefined || mode === 'allow' || mode === 'prefer'
  if (optional && parameters.get('sslnegotiation') === 'direct') return ['require', 'sslnegotiation']
  const requireSsl = parameters.oneOf('requiressl', ['0', '1']) === '1'
  const outranksMode =
    mode === undefined || (parameters.isInUrl('requiressl') && (optional || mode === 'disable'))
  if (requireSsl && outranksMode) return ['require', 'requiressl']
  if (mode) return [mode, 'sslmode']
  // Whoever puts a certificate in the URL does not expect a connection without TLS.
  const certificate = ['sslrootcert', 'sslcert', 'sslkey'].find((name) => parameters.isInUrl(name))
  return certificate ? ['require', certificate] : ['prefer', 'sslmode']
}

/** What libpq's `ssl*` parameters ask of a TCP connection. */
export class TlsPolicy {
  readonly #parameters: Parameters
  readonly #mode: Mode
  readonly #versions: Pick<tls.SecureContextOptions, 'minVersion' | 'maxVersion'>
  /** Where the mode was set, for messages. */
  readonly origin: string
  readonly negotiation: 'postgres' | 'direct'

  constructor(parameters: Parameters) {
    const [mode, decidedBy] = readMode(parameters)
    this.#parameters = parameters
    this.#mode = mode
    this.origin = parameters.origin(decidedBy)
    this.negotiation = parameters.oneOf('sslnegotiation', ['postgres', 'direct']) ?? 'postgres'
    const minVersion = parameters.oneOf('ssl_min_protocol_version', VERSIONS) ?? 'TLSv1.2'
    const maxVersion = parameters.oneOf('ssl_max_protocol_version', VERSIONS) ?? 'TLSv1.3'
    if (VERSIONS.indexOf(minVersion) > VERSIONS.indexOf(maxVersion))
      throw parameters.refusal('ssl_max_protocol_version', 'is below ssl_min_protocol_version. Change one.')
    this.#versions = { minVersion, maxVersion }
  }

  /** The kinds of connection to try, in order. */
  get transports(): ('tls' | 'plain')[] {
    if (this.#mode === 'disable') return ['plain']
    if (this.#mode === 'allow') return ['plain', 'tls']
    return this.#mode === 'prefer' ? ['tls', 'plain'] : ['tls']
  }

  /** The authorities that a certificate is checked against, for messages. */
  get authorities(): string {
    const file = this.#rootFile()
    return file ? `${file} (${this.#parameters.origin('sslrootcert')})` : "Node's own authorities"
  }

  /** Node's options for the server of this name. The files are read each time, as certificates are renewed. */
  optionsFor(name: string): tls.ConnectionOptions {
    const rootFile = this.#rootFile()
    // As in libpq, a root certificate is used in every mode. Without one, Node's own authorities stand in.
    const checksChain = rootFile !== undefined || this.#mode.startsWith('verify')
    const checksName = this.#mode === 'verify-full' || (this.#mode === 'verify-ca' && rootFile === undefined)
    const sendsName = !isIP(name) && this.#parameters.get('sslsni') !== '0'
    return {
      secureContext: tls.createSecureContext({
        ...this.#versions,
        ca: rootFile && this.#readCertificates(rootFile, 'sslrootcert'),
        crl: checksChain ? this.#revocationLists() : undefined,
        ...this.#clientCertificate(),
      }),
      servername: sendsName ? name : undefined,
      rejectUnauthorized: checksChain,
      checkServerIdentity: (_, certificate) => (checksName ? checkName(name, certificate) : undefined),
    }
  }

  /** The file that a parameter names, or else the one in ~/.postgresql if it exists. */
  #file(parameter: string, usualName: string): string | undefined {
    const usual = usersFile(join('.postgresql', usualName), usualName)
    return this.#parameters.get(parameter) ?? (usual && existsSync(usual) ? usual : undefined)
  }

  #rootFile(): string | undefined {
    const file = this.#file('sslrootcert', 'root.crt')
    return file === 'system' ? undefined : file
  }

  #readCertificates(file: string, parameter: string): string {
    const text = readText(file, this.#parameters.origin(parameter))
    if (/-----BEGIN [\w ]*CERTIFICATE-----/.test(text)) return text
    throw this.#parameters.refusal(parameter, `leads to ${file}, which holds no certificate in PEM form.`)
  }

  #revocationLists(): string[] {
    const parameters = this.#parameters
    const read = (file: string, parameter: string) => {
      const lists = readText(file, parameters.origin(parameter)).match(REVOCATION_LIST)
      if (lists) return lists
      throw parameters.refusal(parameter, `leads to ${file}, which holds no revocation list in PEM form.`)
    }
    const folder = parameters.get('sslcrldir')
    const file = folder === undefined ? this.#file('sslcrl', 'root.crl') : parameters.get('sslcrl')
    const lists = file === undefined ? [] : read(file, 'sslcrl')
    if (folder === undefined) return lists
    const names = reading(folder, parameters.origin('sslcrldir'), (path) => readdirSync(path))
    const hashed = names.filter((name) => /\.r\d+$/.test(name))
    if (hashed.length === 0)
      throw parameters.refusal('sslcrldir', `leads to no revocation list. Run "openssl rehash ${folder}".`)
    return [...lists, ...hashed.flatMap((name) => read(join(folder, name), 'sslcrldir'))]
  }

  #clientCertificate(): tls.SecureContextOptions {
    const parameters = this.#parameters
    const file = this.#file('sslcert', 'postgresql.crt')
    if (file === undefined || parameters.get('sslcertmode') === 'disable') return {}
    const cert = this.#readCertificates(file, 'sslcert')
    const keyFile = this.#file('sslkey', 'postgresql.key')
    if (keyFile === undefined)
      throw new SetupError(`${file} has no key in ~/.postgresql/postgresql.key. Name its key in sslkey.`)
    const key = readText(keyFile, parameters.origin('sslkey'))
    const options = { cert, key, passphrase: parameters.get('sslpassword') }
    try {
      tls.createSecureContext(options)
      return options
    } catch (error) {
      throw new SetupError(
        `${keyFile} does not serve as the key of ${file} (${messageOf(error)}). Name the right key, in PEM form, in sslkey, and give its sslpassword if it has one.`,
      )
    }
  }
}

function checkName(name: string, certificate: tls.PeerCertificate): Error | undefined {
  // libpq, unlike Node, lets a certificate that lists no address give one as a name.
  const hasAddressAsName =
    isIP(name) &&
    !certificate.subjectaltname?.includes('IP Address:') &&
    new X509Certificate(certificate.raw).checkHost(name, { subject: 'always', wildcards: false })
  if (hasAddressAsName || !tls.checkServerIdentity(name, certificate)) return undefined
  return new SetupError(
    `The server's certificate is not for "${name}". Connect by a name that it lists, or use sslmode=verify-ca with sslrootcert.`,
  )
}
