/// Vector kernels. Every result is the same to the bit at any hardware vector width.
[<RequireQualifiedAccess>]
module Zbo.Core.Vec

open System
open System.Numerics.Tensors
open System.Runtime.CompilerServices
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

let inline private read (a: float[]) : ReadOnlySpan<float> = ReadOnlySpan a

[<MethodImpl(MethodImplOptions.NoInlining)>]
let private refuse (a: float[]) (b: float[]) : unit =
    invalidArg (nameof b) $"The vectors have {a.Length} and {b.Length} entries."

let inline private requireSameLength (a: float[]) (b: float[]) : unit =
    if a.Length <> b.Length then
        refuse a b

let inline private load (a: float[]) (i: int) : Vector256<float> =
    Vector256.LoadUnsafe(&MemoryMarshal.GetArrayDataReference a, unativeint i)

let inline private store (value: Vector256<float>) (a: float[]) (i: int) : unit =
    Vector256.StoreUnsafe(value, &MemoryMarshal.GetArrayDataReference a, unativeint i)

/// aᵀb over a range of entries. Four fixed lanes, since a sum that followed the hardware's width would round
/// differently elsewhere.
let internal dotOver (from: int) (until: int) (a: float[]) (b: float[]) : float =
    requireSameLength a b
    let last = min until a.Length
    let mutable lanes = Vector256<float>.Zero
    let mutable i = max 0 from
    while i + 4 <= last do
        lanes <- lanes + load a i * load b i
        i <- i + 4
    let mutable sum = (lanes[0] + lanes[1]) + (lanes[2] + lanes[3])
    while i < last do
        sum <- sum + a[i] * b[i]
        i <- i + 1
    sum

/// aᵀb.
let dot (a: float[]) (b: float[]) : float = dotOver 0 a.Length a b

/// target ← origin + factor·direction. The target may be either input.
let internal addScaledInto (target: float[]) (origin: float[]) (factor: float) (direction: float[]) : unit =
    requireSameLength origin direction
    requireSameLength origin target
    let factors = Vector256.Create factor
    let mutable i = 0
    while i + 4 <= origin.Length do
        store (load origin i + factors * load direction i) target i
        i <- i + 4
    while i < origin.Length do
        target[i] <- origin[i] + factor * direction[i]
        i <- i + 1

/// target ← origin + factor·weights∘direction, over a range of entries.
let internal addWeightedOver
    (from: int)
    (until: int)
    (target: float[])
    (origin: float[])
    (factor: float)
    (weights: float[])
    (direction: float[])
    : unit =
    requireSameLength origin direction
    requireSameLength origin weights
    requireSameLength origin target
    let factors, last = Vector256.Create factor, min until origin.Length
    let mutable i = max 0 from
    while i + 4 <= last do
        store (load origin i + factors * load weights i * load direction i) target i
        i <- i + 4
    while i < last do
        target[i] <- origin[i] + factor * weights[i] * direction[i]
        i <- i + 1

/// A vector of zeros.
let zeros (size: int) : float[] = Array.zeroCreate<float> size

/// A vector that the caller fills whole.
let private blank (size: int) : float[] =
    GC.AllocateUninitializedArray<float> size

/// origin + factor·direction.
let addScaled (origin: float[]) (factor: float) (direction: float[]) : float[] =
    let result = blank origin.Length
    addScaledInto result origin factor direction
    result

/// origin + factor·weights∘direction.
let internal addWeighted (origin: float[]) (factor: float) (weights: float[]) (direction: float[]) : float[] =
    let result = blank origin.Length
    addWeightedOver 0 origin.Length result origin factor weights direction
    result

/// a + b.
let add (a: float[]) (b: float[]) : float[] = addScaled a 1.0 b

/// a − b.
let subtract (a: float[]) (b: float[]) : float[] = addScaled a -1.0 b

/// factor·a.
let scale (factor: float) (a: float[]) : float[] =
    let result = blank a.Length
    TensorPrimitives.Multiply(read a, factor, Span result)
    result

/// The product entry by entry.
let multiply (a: float[]) (b: float[]) : float[] =
    let result = blank a.Length
    TensorPrimitives.Multiply(read a, read b, Span result)
    result

/// The quotient entry by entry.
let divide (a: float[]) (b: float[]) : float[] =
    let result = blank a.Length
    TensorPrimitives.Divide(read a, read b, Span result)
    result

/// The point that lies the given share of the way from a to b.
let between (a: float[]) (b: float[]) (share: float) : float[] =
    let result = subtract b a
    addScaledInto result a share result
    result

/// The Euclidean length.
let norm (a: float[]) : float = sqrt (dot a a)

/// The largest magnitude of an entry: 0 for an empty vector, NaN if an entry is NaN.
let largest (a: float[]) : float =
    if a.Length = 0 then 0.0 else abs (TensorPrimitives.MaxMagnitude(read a))

/// Whether no entry is NaN or infinite.
let isFinite (a: float[]) : bool =
    let most = Vector256.Create Double.MaxValue
    let mutable i = 0
    while i + 4 <= a.Length && Vector256.LessThanOrEqualAll(Vector256.Abs(load a i), most) do
        i <- i + 4
    while i < a.Length && Double.IsFinite a[i] do
        i <- i + 1
    i = a.Length

/// Whether every entry lies between its two bounds, which NaN does not.
let internal isBetween (low: float[]) (high: float[]) (a: float[]) : bool =
    requireSameLength low a
    requireSameLength high a
    let mutable i = 0
    while i + 4 <= a.Length
          && Vector256.LessThanOrEqualAll(load low i, load a i)
          && Vector256.LessThanOrEqualAll(load a i, load high i) do
        i <- i + 4
    while i < a.Length && low[i] <= a[i] && a[i] <= high[i] do
        i <- i + 1
    i = a.Length
