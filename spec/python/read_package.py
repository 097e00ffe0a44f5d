#!/usr/bin/python3
"""A second reader for sealpack packages, written from docs/format.md alone.

It streams verified plaintext to stdout. On a refusal it prints the code on stderr and exits 1.
It exists to check the document, and has no limits but those that its caller gives.
"Step n" refers to the document's "Reading" section.
"""

import argparse
import base64
import hashlib
import hmac
import itertools
import json
import math
import os
import re
import sys
import unicodedata
from collections import namedtuple
from contextlib import contextmanager
from pathlib import Path

from cryptography.exceptions import InvalidSignature, InvalidTag, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa, x25519
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256, SHA512
from cryptography.hazmat.primitives.kdf.hkdf import HKDF, HKDFExpand
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt
from cryptography.hazmat.primitives.keywrap import InvalidUnwrap, aes_key_unwrap, aes_key_wrap
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat, load_pem_private_key

MAGIC = b"\x89sealpk"
PREAMBLE = 24
CHUNK = 16384
TAG = 16
SEALED_CHUNK = CHUNK + TAG
SEGMENT_CHUNKS = 32
SEGMENT_SIGNATURE = 64
X_WING_LABEL = b"\\.//^\\"

# unwrap(wrapped) gives the file key; verify(signature, message) raises if the signature is bad.
Key = namedtuple("Key", "type key_id unwrap")
Sender = namedtuple("Sender", "key_id signature_length verify")
Recipient = namedtuple("Recipient", "type key_id wrapped")
# What a reader asks of a package. `length` is the package's, where it is known in advance.
Demands = namedtuple("Demands", "flag trusted_id limits length accepts", defaults=(None, None, {}, None, lambda _: True))


class Refusal(Exception):
    """The package is refused. The argument is the code."""


class Unsupported(Exception):
    """This Python lacks an algorithm."""


def require(condition, code="MALFORMED_HEADER"):
    if not condition:
        raise Refusal(code)


def within(limits, name, value):
    require(value <= limits.get(name, math.inf), "LIMIT_EXCEEDED")


@contextmanager
def refusing_as(code):
    """Turn a failed cryptographic check or a failed parse into a refusal."""
    try:
        yield
    except (InvalidSignature, InvalidTag, InvalidUnwrap, ValueError):
        raise Refusal(code) from None


def to_int(data):
    return int.from_bytes(data, "big")


def shortest_bytes(number):
    return number.to_bytes((number.bit_length() + 7) // 8, "big")


def sha256(data):
    return hashlib.sha256(data).digest()


def base64url(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


# Key ids


def thumbprint(**members):
    jwk = {name: base64url(value) if isinstance(value, bytes) else value for name, value in members.items()}
    return base64url(sha256(json.dumps(jwk, sort_keys=True, separators=(",", ":")).encode()))


def rsa_key_id(numbers):
    return thumbprint(kty="RSA", e=shortest_bytes(numbers.e), n=shortest_bytes(numbers.n))


def p256_key_id(point):
    return thumbprint(kty="EC", crv="P-256", x=point[1:33], y=point[33:])


# Recipients' keys


def labeled_extract(suite, salt, label, material):
    return hmac.digest(salt, b"HPKE-v1" + suite + label + material, "sha256")


def labeled_expand(suite, secret, label, info, length):
    labeled_info = length.to_bytes(2, "big") + b"HPKE-v1" + suite + label + info
    return HKDFExpand(SHA256(), length, labeled_info).derive(secret)


def hpke_key(type_name, key_id, kem_id, encapsulated_length, decapsulate):
    """RFC 9180 in base mode, single shot, with HKDF-SHA256 and AES-256-GCM."""
    suite = b"HPKE" + kem_id + b"\x00\x01\x00\x02"

    def unwrap(wrapped):
        encapsulated, ciphertext = wrapped[:encapsulated_length], wrapped[encapsulated_length:]
        psk_id_hash = labeled_extract(suite, b"", b"psk_id_hash", b"")
        info_hash = labeled_extract(suite, b"", b"info_hash", b"sealpack/v1/" + type_name.encode())
        schedule = b"\x00" + psk_id_hash + info_hash
        secret = labeled_extract(suite, decapsulate(encapsulated), b"secret", b"")
        key = labeled_expand(suite, secret, b"key", schedule, 32)
        nonce = labeled_expand(suite, secret, b"base_nonce", schedule, 12)
        return AESGCM(key).decrypt(nonce, ciphertext, None)

    return Key(type_name, key_id, unwrap)


def dhkem_key(type_name, key_id, kem_id, public_key, exchange):
    def decapsulate(encapsulated):
        extracted = labeled_extract(b"KEM" + kem_id, b"", b"eae_prk", exchange(encapsulated))
        return labeled_expand(b"KEM" + kem_id, extracted, b"shared_secret", encapsulated + public_key, 32)

    return hpke_key(type_name, key_id, kem_id, len(public_key), decapsulate)


def x_wing_key(seed, public_key):
    expanded = hashlib.shake_256(seed).digest(96)
    try:
        from cryptography.hazmat.primitives.asymmetric.mlkem import MLKEM768PrivateKey

        lattice = MLKEM768PrivateKey.from_seed_bytes(expanded[:64])
    except (ImportError, UnsupportedAlgorithm):
        raise Unsupported("this build of cryptography has no ML-KEM") from None
    curve = x25519.X25519PrivateKey.from_private_bytes(expanded[64:])

    def decapsulate(encapsulated):
        peer = encapsulated[1088:]
        secrets = lattice.decapsulate(encapsulated[:1088]) + curve.exchange(x25519.X25519PublicKey.from_public_bytes(peer))
        return hashlib.sha3_256(secrets + peer + public_key[-32:] + X_WING_LABEL).digest()

    key_id = thumbprint(kty="AKP", alg="MLKEM768-X25519", pub=public_key)
    return hpke_key("mlkem768x25519", key_id, b"\x64\x7a", 1120, decapsulate)


def p256_public_key(point):
    return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point)


def load_key(text):
    """Load a PKCS#8 PEM or a JWK."""
    return load_jwk(json.loads(text)) if text.lstrip().startswith(b"{") else key_of(load_pem_private_key(text, None))


def load_jwk(jwk):
    def member(name):
        return base64.urlsafe_b64decode(jwk[name] + "==")

    if jwk["kty"] == "oct":
        key_id = base64url(sha256(b"sealpack/v1/aes-kw-id" + aes_key_wrap(member("k"), bytes(32))))
        return Key("aes-kw", key_id, lambda wrapped: aes_key_unwrap(member("k"), wrapped))
    if jwk["kty"] == "AKP":
        return x_wing_key(member("priv"), member("pub"))
    if jwk["kty"] == "RSA":
        e, n, *private = (to_int(member(name)) for name in ("e", "n", "p", "q", "d", "dp", "dq", "qi"))
        return key_of(rsa.RSAPrivateNumbers(*private, rsa.RSAPublicNumbers(e, n)).private_key())
    if jwk["crv"] == "P-256":
        return key_of(ec.derive_private_key(to_int(member("d")), ec.SECP256R1()))
    if jwk["crv"] == "X25519":
        return key_of(x25519.X25519PrivateKey.from_private_bytes(member("d")))
    raise ValueError("this key cannot receive")


def key_of(private):
    public = private.public_key()
    if isinstance(private, rsa.RSAPrivateKey):
        oaep = padding.OAEP(padding.MGF1(SHA256()), SHA256(), b"sealpack/v1/rsa")
        return Key("rsa", rsa_key_id(public.public_numbers()), lambda wrapped: private.decrypt(wrapped, oaep))
    if isinstance(private, x25519.X25519PrivateKey):
        raw = public.public_bytes(Encoding.Raw, PublicFormat.Raw)
        return dhkem_key(
            "x25519",
            thumbprint(kty="OKP", crv="X25519", x=raw),
            b"\x00\x20",
            raw,
            lambda peer: private.exchange(x25519.X25519PublicKey.from_public_bytes(peer)),
        )
    if isinstance(private, ec.EllipticCurvePrivateKey) and isinstance(private.curve, ec.SECP256R1):
        point = public.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
        return dhkem_key(
            "p256",
            p256_key_id(point),
            b"\x00\x10",
            point,
            lambda peer: private.exchange(ec.ECDH(), p256_public_key(peer)),
        )
    raise ValueError("only rsa, x25519 and p256 private keys are supported")


def load_passphrase(text):
    """Load a passphrase file. One line ending at its end is not part of the passphrase."""
    return passphrase_key(re.sub(r"\r?\n\Z", "", text.decode()))


def passphrase_key(text):
    passphrase = unicodedata.normalize("NFC", text).encode()

    def unwrap(wrapped):
        salt, log_n = b"sealpack/v1/scrypt" + wrapped[:16], wrapped[16]
        derived = Scrypt(salt, 32, n=2**log_n, r=8, p=1).derive(passphrase)
        with refusing_as("NO_MATCHING_KEY"):
            return aes_key_unwrap(derived, wrapped[17:])

    return Key("scrypt", "", unwrap)


def unwrap_file_key(recipients, key):
    entry = next((each for each in recipients if (each.type, each.key_id) == (key.type, key.key_id)), None)
    require(entry, "NO_MATCHING_KEY")
    try:
        file_key = key.unwrap(entry.wrapped)
    except (InvalidTag, InvalidUnwrap, ValueError):
        file_key = b""
    return file_key if len(file_key) == 32 else os.urandom(32)


# Senders' keys. Parsing checks the shape; a key that is no point on its curve fails when it verifies.


def ed25519_sender(key):
    require(len(key) == 32)

    def verify(signature, message):
        ed25519.Ed25519PublicKey.from_public_bytes(key).verify(signature, message)

    return Sender(thumbprint(kty="OKP", crv="Ed25519", x=key), 64, verify)


def p256_sender(key):
    require(len(key) == 65 and key[0] == 4)

    def verify(signature, message):
        der = encode_dss_signature(to_int(signature[:32]), to_int(signature[32:]))
        p256_public_key(key).verify(der, message, ec.ECDSA(SHA256()))

    return Sender(p256_key_id(key), 64, verify)


def rsa_sender(key):
    modulus = key[4:]
    numbers = rsa.RSAPublicNumbers(to_int(key[:4]), to_int(modulus))
    require(2048 <= numbers.n.bit_length() <= 8192 and modulus[0] != 0)
    require(numbers.e >= 3 and numbers.e % 2 == 1)

    def verify(signature, message):
        numbers.public_key().verify(signature, message, padding.PSS(padding.MGF1(SHA256()), 32), SHA256())

    return Sender(rsa_key_id(numbers), len(modulus), verify)


SENDER_TYPES = {1: ed25519_sender, 2: p256_sender, 3: rsa_sender}


# Header


class Fields:
    """A cursor over bytes that their fields must fill exactly."""

    def __init__(self, data):
        self.data, self.offset = data, 0

    def take(self, length):
        start, self.offset = self.offset, self.offset + length
        require(self.offset <= len(self.data))
        return self.data[start : self.offset]

    def uint(self, bits):
        return to_int(self.take(bits // 8))

    def vec(self, bits):
        return self.take(self.uint(bits))

    def text(self, bits, pattern):
        value = self.vec(bits)
        require(re.fullmatch(pattern, value))
        return value.decode()

    def end(self):
        require(self.offset == len(self.data))


def depth(value):
    if not isinstance(value, (dict, list)):
        return 0
    return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)


def parse_metadata(data, limits):
    if not data:
        return {}
    with refusing_as("MALFORMED_HEADER"):
        # Python would otherwise take NaN and Infinity, which are not JSON.
        value = json.loads(data.decode(), parse_constant=lambda _: require(False))
    require(isinstance(value, dict))
    within(limits, "maxMetadataDepth", depth(value))
    return value


def is_well_formed(preamble):
    return re.fullmatch(rb"[!-~]+\x00*", preamble[:8]) and re.fullmatch(rb"[0-9a-f]{8}", preamble[8:16])


def read_header_bytes(stream, demands):
    """Steps 1 and 2."""
    preamble = stream.read(PREAMBLE)
    if len(preamble) < PREAMBLE:
        # Input looks like a package if it is not empty and could go on to be a well-formed preamble.
        completed = preamble + (b"A" + bytes(7) + b"00000000" + MAGIC)[len(preamble) :]
        looks_like_package = preamble and is_well_formed(completed) and completed[16:] == MAGIC
        raise Refusal("TRUNCATED" if looks_like_package else "NOT_A_PACKAGE")
    require(preamble[16:23] == MAGIC, "NOT_A_PACKAGE")
    require(preamble[23] == 1, "UNSUPPORTED_VERSION")
    require(is_well_formed(preamble))
    rest_length = int(preamble[8:16], 16) + 16 - PREAMBLE
    require(rest_length >= 0)
    require(demands.flag in (None, preamble[:8].rstrip(b"\x00").decode()), "WRONG_FLAG")
    within(demands.limits, "maxHeaderSize", PREAMBLE + rest_length)
    rest = stream.read(rest_length)
    require(len(rest) == rest_length, "TRUNCATED")
    return preamble + rest


class Header:
    """Step 3: the header's fields, parsed but not yet authenticated."""

    def __init__(self, data, limits):
        self.length, self.limits = len(data), limits
        fields = Fields(data)
        flag, _extra_length, marker = fields.take(8), fields.take(8), fields.take(8)
        self.flag = flag.rstrip(b"\x00").decode()
        self.parse_manifest(Fields(fields.vec(32)))
        self.context = sha256(flag + marker + data[PREAMBLE : fields.offset])
        self.salt = fields.take(24)
        self.commitment = fields.take(32)
        self.signature = fields.vec(16)
        require(len(self.signature) == (self.sender.signature_length if self.sender else 0))
        self.parse_recipients(fields)
        self.covered_by_mac = data[: fields.offset]
        self.mac = fields.take(32)
        fields.end()
        self.metadata = parse_metadata(self.metadata_text, limits)

    def parse_manifest(self, fields):
        has_size = fields.uint(8)
        require(has_size in (0, 1))
        self.size = fields.uint(64) if has_size else None
        require(self.size is None or self.size < 2**52)
        within(self.limits, "maxSize", self.size or 0)
        self.metadata_text = fields.vec(32)
        self.sealed_metadata = fields.vec(32)
        require(not self.sealed_metadata or len(self.sealed_metadata) >= 18)
        self.sender = self.one_time_key = None
        if sender_type := fields.uint(8):
            require(sender_type in SENDER_TYPES, "UNSUPPORTED_VERSION")
            self.sender = SENDER_TYPES[sender_type](fields.vec(16))
            self.one_time_key = ed25519_sender(fields.take(32))
        fields.end()

    def parse_recipients(self, fields):
        count = fields.uint(16)
        within(self.limits, "maxRecipients", count)
        self.recipients = [
            Recipient(fields.text(8, rb"[!-~]{1,64}"), fields.text(16, rb"[ -~]{0,1024}"), fields.vec(16))
            for _ in range(count)
        ]
        require(self.recipients)
        for entry in self.recipients:
            if entry.type == "scrypt":
                require(len(self.recipients) == 1 and not entry.key_id)
                require(len(entry.wrapped) == 57 and entry.wrapped[16] >= 1)
                within(self.limits, "maxScryptLogN", entry.wrapped[16])


def check_sender(header, trusted_id):
    """Steps 4 and 5."""
    if trusted_id is not None:
        require(header.sender and header.sender.key_id == trusted_id, "UNTRUSTED_SIGNER")
    if header.sender:
        message = b"sealpack/v1/header" + header.context + header.salt + header.commitment
        with refusing_as("HEADER_TAMPERED"):
            header.sender.verify(header.signature, message)


def check_length(header, package_length):
    """Step 6."""
    full_unit, trailer = layout(header)
    full_units, rest = divmod(package_length - header.length, full_unit)
    full_chunks, last_chunk = divmod(rest - trailer, SEALED_CHUNK)
    size = (full_units * (full_unit // SEALED_CHUNK) + full_chunks) * CHUNK + last_chunk - TAG
    if header.size is not None:
        require(package_length - header.length <= body_length(header), "SIZE_MISMATCH")
        require(size == header.size, "TRUNCATED")
    require(full_chunks >= 0 and last_chunk >= TAG, "TRUNCATED")
    within(header.limits, "maxSize", size)


def unlock(header, key):
    """Steps 7 to 9. Returns the private metadata and a function that decrypts a chunk."""
    file_key = unwrap_file_key(header.recipients, key)
    body_key, mac_key, metadata_key = (
        HKDF(SHA256(), 32, b"", b"sealpack/v1/" + name).derive(file_key)
        for name in (b"body", b"mac", b"private-metadata")
    )
    mac = hmac.digest(mac_key, header.covered_by_mac, "sha256")
    require(hmac.compare_digest(mac, header.mac), "HEADER_TAMPERED")

    info = b"c2sp.org/chunked-encryption@v1+AEAD_AES_256_GCM\x00" + header.salt + header.context
    derived = HKDFExpand(SHA512(), 76, info).derive(body_key)
    cipher, base_nonce, commitment = AESGCM(derived[:32]), to_int(derived[32:44]), derived[44:]
    require(hmac.compare_digest(commitment, header.commitment), "HEADER_TAMPERED")

    with refusing_as("HEADER_TAMPERED"):
        text = header.sealed_metadata and AESGCM(metadata_key).decrypt(bytes(12), header.sealed_metadata, None)

    def decrypt_chunk(index, chunk):
        return cipher.decrypt((base_nonce ^ index).to_bytes(12, "big"), chunk, None)

    return parse_metadata(text, header.limits), decrypt_chunk


# Body


def layout(header):
    """The length of a full unit, and that of the signature at its end."""
    unit_chunks, trailer = (SEGMENT_CHUNKS, SEGMENT_SIGNATURE) if header.sender else (1, 0)
    return unit_chunks * SEALED_CHUNK + trailer, trailer


def body_length(header):
    """For the declared size."""
    size, (_, trailer) = header.size, layout(header)
    return size + TAG * (size // CHUNK + 1) + trailer * (size // (CHUNK * SEGMENT_CHUNKS) + 1)


def read_body(stream, header, decrypt_chunk):
    """Steps 11 and 12. Yields the plaintext of each unit once all of that unit is verified."""
    full_unit, trailer = layout(header)
    unit_chunks = full_unit // SEALED_CHUNK

    for index in itertools.count():
        unit = stream.read(full_unit)
        last = len(unit) < full_unit
        chunks_length = len(unit) - trailer
        if header.size is not None:
            received = index * full_unit + len(unit)
            require(received <= body_length(header), "SIZE_MISMATCH")
            require(not last or received == body_length(header), "TRUNCATED")
        elif last:
            require(chunks_length >= TAG and chunks_length % SEALED_CHUNK >= TAG, "TRUNCATED")

        chunks, signature = unit[:chunks_length], unit[chunks_length:]
        with refusing_as("BODY_TAMPERED"):
            if header.sender:
                position = index.to_bytes(8, "big") + bytes([last])
                message = b"sealpack/v1/segment" + header.context + position + sha256(chunks)
                header.one_time_key.verify(signature, message)
            plaintext = b"".join(
                decrypt_chunk(number, chunks[start : start + SEALED_CHUNK])
                for number, start in enumerate(range(0, chunks_length, SEALED_CHUNK), index * unit_chunks)
            )
        within(header.limits, "maxSize", index * unit_chunks * CHUNK + len(plaintext))
        yield plaintext
        if last:
            return


# A whole package


def describe(header, private_metadata):
    return {
        "id": base64url(sha256(b"sealpack/v1/id" + header.context + header.salt + header.commitment)),
        "flag": header.flag,
        "size": header.size,
        "metadata": header.metadata,
        "privateMetadata": private_metadata,
        "signer": header.sender.key_id if header.sender else None,
        "recipients": [{"type": entry.type, "keyId": entry.key_id} for entry in header.recipients],
    }


def open_package(stream, key, demands):
    """Returns what the verified header says, and a generator of the verified plaintext."""
    header = Header(read_header_bytes(stream, demands), demands.limits)
    check_sender(header, demands.trusted_id)
    if demands.length is not None:
        check_length(header, demands.length)
    private_metadata, decrypt_chunk = unlock(header, key)
    described = describe(header, private_metadata)
    require(demands.accepts(described), "REJECTED")
    return described, read_body(stream, header, decrypt_chunk)


# Command


def parse_arguments(argv):
    parser = argparse.ArgumentParser(description="Write a sealpack package's verified plaintext to stdout.")
    parser.add_argument("package", type=Path)
    secret = parser.add_mutually_exclusive_group(required=True)
    secret.add_argument("--key", type=Path, metavar="FILE", help="a PKCS#8 PEM or a JWK")
    secret.add_argument("--passphrase-file", type=Path, metavar="FILE")
    parser.add_argument("--signed-by", metavar="KEY_ID", help="demand a signature by this key")
    parser.add_argument("--header-out", type=Path, metavar="FILE", help="write the verified header as JSON")
    # A key id can start with "-", which argparse would take for an option.
    if "--signed-by" in argv[:-1]:
        at = argv.index("--signed-by")
        argv = [*argv[:at], "--signed-by=" + argv[at + 1], *argv[at + 2 :]]
    return parser.parse_args(argv)


def main():
    sys.set_int_max_str_digits(0)  # JSON puts no bound on the length of a number.
    args = parse_arguments(sys.argv[1:])
    key = load_key(args.key.read_bytes()) if args.key else load_passphrase(args.passphrase_file.read_bytes())
    with args.package.open("rb") as stream:
        header, pieces = open_package(stream, key, Demands(trusted_id=args.signed_by))
        if args.header_out:
            args.header_out.write_text(json.dumps(header) + "\n")
        for plaintext in pieces:
            sys.stdout.buffer.write(plaintext)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    try:
        main()
    except Refusal as refusal:
        sys.exit(str(refusal))
