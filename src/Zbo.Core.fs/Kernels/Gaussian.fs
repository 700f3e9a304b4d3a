/// Standard normal directions from a counter hash and a polynomial Box–Muller transform.
/// Only exactly rounded operations are used, so a key gives the same direction on every machine.
[<RequireQualifiedAccess>]
module Zbo.Core.Gaussian

open System
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

/// No entry is larger in magnitude: the radius comes from 31 random bits.
[<Literal>]
let Bound = 6.6

/// The entries that are drawn together.
[<Literal>]
let internal BlockSize = 16

let inline private single (value: float32) : Vector256<float32> = Vector256.Create value

let inline private word (value: uint32) : Vector256<uint32> = Vector256.Create value

let inline private foldDown (bits: Vector256<uint32>) (shift: int) : Vector256<uint32> =
    Vector256.Xor(bits, Vector256.ShiftRightLogical(bits, shift))

/// The multipliers are those of Wellons's lowbias32.
let inline private hash (bits: Vector256<uint32>) : Vector256<uint32> =
    let a = foldDown bits 16 * word 0x7FEB352Du
    let b = foldDown a 15 * word 0x846CA68Bu
    foldDown b 16

/// √(−2 ln u) for u uniform in (0, 1].
let inline private radius (bits: Vector256<uint32>) : Vector256<float32> =
    let odd = Vector256.BitwiseOr(Vector256.ShiftRightLogical(bits, 1), word 1u).AsInt32()
    let pattern = Vector256.ConvertToSingle(odd).AsInt32()
    // Splitting at √½ keeps the mantissa near 1, where the series for artanh is short.
    let exponent = Vector256.ShiftRightArithmetic(pattern - Vector256.Create 0x3F3504F3, 23)
    let mantissa = (pattern - Vector256.ShiftLeft(exponent, 23)).AsSingle()
    let s = (mantissa - single 1.0f) / (mantissa + single 1.0f)
    let q = s * s
    let series = single 4.0f + q * (single 1.3333334f + q * (single 0.8f + q * single 0.5714286f))
    let octaves = Vector256.ConvertToSingle(Vector256.Create 31 - exponent)
    Vector256.Sqrt(octaves * single 1.3862944f - s * series)

let inline private sine (angle: Vector256<float32>) (q: Vector256<float32>) : Vector256<float32> =
    let tail = single -1.984127e-4f + q * (single 2.7557319e-6f + q * single -2.5052108e-8f)
    angle * (single 1.0f + q * (single -0.16666667f + q * (single 8.3333333e-3f + q * tail)))

let inline private cosine (q: Vector256<float32>) : Vector256<float32> =
    let tail = single -1.3888889e-3f + q * (single 2.4801587e-5f + q * single -2.7557319e-7f)
    single 1.0f + q * (single -0.5f + q * (single 4.1666667e-2f + q * tail))

let inline private storeWidened (values: Vector256<float32>) (target: Span<float>) (start: int) : unit =
    Vector256.StoreUnsafe(Vector256.WidenLower values, &MemoryMarshal.GetReference target, unativeint start)
    Vector256.StoreUnsafe(Vector256.WidenUpper values, &MemoryMarshal.GetReference target, unativeint (start + 4))

/// Fills every whole block of the target, counting from the given block of the stream. In one loop each block would
/// be a chain too long for the processor to overlap with the next; so three short loops work in the target itself.
let internal fillBlocks (key: Key) (firstBlock: int) (target: Span<float>) : unit =
    let words = MemoryMarshal.Cast<float, Vector256<uint32>> target
    let blocks = target.Length / BlockSize
    let high = word (uint32 (key.Bits >>> 32))
    let mutable counters = Vector256<uint32>.Indices + word (uint32 key.Bits + 8u * uint32 firstBlock)
    for block in 0 .. blocks - 1 do
        let shared = hash counters
        words[4 * block] <- hash (Vector256.Xor(shared, high))
        words[4 * block + 1] <- hash (shared + high + word 0x9E3779B9u)
        counters <- counters + word 8u
    for block in 0 .. blocks - 1 do
        words[4 * block] <- (radius words[4 * block]).AsUInt32()
    for block in 0 .. blocks - 1 do
        let length, turn = words[4 * block].AsSingle(), words[4 * block + 1]
        // The angle covers half a circle, and the lowest bit chooses which half.
        let angle = Vector256.ConvertToSingle(turn.AsInt32()) * single 7.3145904e-10f
        let signed = Vector256.Xor(length, Vector256.ShiftLeft(turn, 31).AsSingle())
        let square = angle * angle
        storeWidened (signed * cosine square) target (BlockSize * block)
        storeWidened (length * sine angle square) target (BlockSize * block + 8)

/// The blocks that are filled together: few enough to stay in the first-level cache.
[<Literal>]
let private Stretch = 64

/// Room for one block on the stack.
[<Struct; StructLayout(LayoutKind.Sequential, Size = 128)>]
type private Block = { mutable First: float }

/// Overwrites the target with the key's direction. Entry i depends on the key and i alone.
let fill (key: Key) (target: float[]) : unit =
    let whole = target.Length / BlockSize
    let mutable first = 0
    while first < whole do
        fillBlocks key first (Span(target, first * BlockSize, min Stretch (whole - first) * BlockSize))
        first <- first + Stretch
    let left = target.Length - whole * BlockSize
    if left > 0 then
        let mutable block = { First = 0.0 }
        let spare = MemoryMarshal.CreateSpan(&block.First, BlockSize)
        fillBlocks key whole spare
        spare.Slice(0, left).CopyTo(Span(target, whole * BlockSize, left))

/// The key's direction with the given number of entries.
let direction (size: int) (key: Key) : float[] =
    let result = Vec.zeros size
    fill key result
    result
