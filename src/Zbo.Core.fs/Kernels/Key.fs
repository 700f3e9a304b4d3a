namespace Zbo.Core

open System.Runtime.CompilerServices

/// A splittable source of randomness. What it yields depends on the key and a counter alone.
[<Struct>]
type Key = internal { Bits: uint64 }

/// Making, splitting and reading keys.
[<RequireQualifiedAccess>]
module Key =
    /// The finaliser of SplitMix64 (Steele, Lea and Flood, 2014).
    let inline private mix (bits: uint64) : uint64 =
        let a = (bits ^^^ (bits >>> 30)) * 0xBF58476D1CE4E5B9UL
        let b = (a ^^^ (a >>> 27)) * 0x94D049BB133111EBUL
        b ^^^ (b >>> 31)

    /// The key of a whole run.
    let ofSeed (seed: int) : Key = { Bits = mix (uint64 seed + 0x6A09E667F3BCC909UL) }

    /// The key numbered `index` below this one, independent of its siblings.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let child (index: int) (key: Key) : Key = { Bits = mix (key.Bits + (uint64 index + 1UL) * 0x9E3779B97F4A7C15UL) }

    /// The key that depends on this one and on every bit of a point.
    let internal ofPoint (x: float[], y: float[]) (key: Key) : Key =
        let absorb (bits: uint64) (entry: float) =
            mix (bits ^^^ System.BitConverter.DoubleToUInt64Bits entry)
        { Bits = Array.fold absorb (Array.fold absorb key.Bits x) y }

    /// A well-mixed non-negative 32-bit seed for an objective.
    let seed (key: Key) : int = int (key.Bits >>> 33)

    /// The seeds of the first `count` children.
    let seeds (count: int) (key: Key) : int[] =
        Array.init count (fun i -> seed (child i key))

    /// A uniform number in [0, 1).
    let uniform (key: Key) : float =
        float (key.Bits >>> 11) / 9007199254740992.0
