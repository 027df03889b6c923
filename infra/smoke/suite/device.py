"""An enrolled device, which signs DPoP proofs."""

import base64
import hashlib
import json
import time

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from .visit import Visit, unique
from .web import Answer, send


def _base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Device:
    def __init__(self, visit: Visit) -> None:
        self._key = Ed25519PrivateKey.generate()
        self._jwk = {"kty": "OKP", "crv": "Ed25519", "x": _base64url(self._key.public_key().public_bytes_raw())}
        token = send("POST", f"{visit.api}/enrollment-tokens", visit.session(), {}).expect(201).json["token"]
        enrolment = {"enrollment_token": token, "public_key": self._jwk, "name": unique()}
        self._credential: str = send("POST", f"{visit.api}/enroll", body=enrolment).expect(201).json["credential"]

    def get(self, url: str, proof_for: str) -> Answer:
        head = {"typ": "dpop+jwt", "alg": "EdDSA", "jwk": self._jwk}
        digest = _base64url(hashlib.sha256(self._credential.encode()).digest())
        claims = {"jti": unique(), "htm": "GET", "htu": proof_for, "iat": int(time.time()), "ath": digest}
        signed = ".".join(_base64url(json.dumps(part).encode()) for part in (head, claims))
        proof = f"{signed}.{_base64url(self._key.sign(signed.encode()))}"
        return send("GET", url, {"authorization": f"DPoP {self._credential}", "dpop": proof})
