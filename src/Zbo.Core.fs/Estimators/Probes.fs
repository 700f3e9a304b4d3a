namespace Zbo.Core

open System

/// One point of every sample: a level at (x + sign·ηu, Y + sign·μv).
[<Struct; NoEquality; NoComparison>]
type internal Probe = { At: Level; Around: float[]; Sign: float }

/// A mini-batch of Gaussian directions (u, v). The points of a sample share its direction, and its seed for each level.
[<NoEquality; NoComparison>]
type internal Probes = {
    Key: Key
    /// Another number gives the same directions other seeds.
    Scenario: int
    Samples: int
    Origin: float[]
    InX: Spread
    InY: Spread
    Pattern: Probe[]
    /// Levels whose samples all have one scenario, so that the unmoved point is evaluated only once.
    IsOneScenario: Level -> bool
}

/// Evaluating Gaussian probes and summing their directions.
[<RequireQualifiedAccess>]
module internal Probes =
    let seed (level: Level) (sample: Key) : int =
        Key.seed (Key.child (if level.IsUpper then 2 else 3) sample)

    let spreadOf (probes: Probes) (block: int) : Spread =
        if block = 0 then probes.InX else probes.InY

    /// The directions u (block 0) or v (block 1).
    let directions (probes: Probes) (block: int) : Directions =
        Directions(Key.child (-1 - block) probes.Key, (spreadOf probes block).Radii.Length)

    /// Reads the shared points and then each sample's. It keeps the sample that it is in, since indices mostly rise.
    [<Sealed>]
    type private Reader(probes: Probes, once: Probe[], each: Probe[]) =
        inherit FSharpFunc<int, Point>()
        let buffer (spread: Spread) : float[] =
            Vec.zeros (if spread.Moves then spread.Radii.Length else 0)
        let x, y = buffer probes.InX, buffer probes.InY
        let source (block: int) : Directions =
            if (spreadOf probes block).Moves then
                directions probes block
            else
                Directions(probes.Key, 0)
        let inX, inY = source 0, source 1
        let mutable u = x
        let mutable v = y
        let twoSided = each |> Array.exists (fun probe -> probe.Sign < 0.0)
        let upperShares, lowerShares = probes.IsOneScenario Upper, probes.IsOneScenario Lower
        let mutable firstOfSample = -each.Length
        let mutable upperSeed = 0
        let mutable lowerSeed = 0
        let mutable placedSign = nan
        let mutable placed = probes.Origin

        let seedOf (level: Level) (isShared: bool) (sample: int) : int =
            seed level (probes.Key |> Key.child (if isShared then 0 else sample) |> Key.child (2 + probes.Scenario))

        let enter (sample: int) : unit =
            u <- inX.Draw sample
            v <- inY.Draw sample
            firstOfSample <- once.Length + sample * each.Length
            upperSeed <- seedOf Upper upperShares sample
            lowerSeed <- seedOf Lower lowerShares sample
            placedSign <- nan

        override _.Invoke(index: int) : Point =
            if index < once.Length then
                {
                    Level = once[index].At
                    X = probes.Origin
                    Y = once[index].Around
                    Seed = seedOf once[index].At true 0
                }
            else
                if index < firstOfSample || index >= firstOfSample + each.Length then
                    enter ((index - once.Length) / each.Length)
                let probe = &each[index - firstOfSample]
                if placedSign <> probe.Sign then
                    placed <- Spread.place probes.InX twoSided probes.Origin u probe.Sign x
                    placedSign <- probe.Sign
                {
                    Level = probe.At
                    X = placed
                    Y =
                        if v.Length = 0 then
                            probe.Around
                        else
                            Spread.place probes.InY twoSided probe.Around v probe.Sign y
                    Seed = if probe.At.IsUpper then upperSeed else lowerSeed
                }

    /// The values, one row of the pattern's length for each sample.
    let values (probes: Probes) : Ask<float[]> =
        let isShared (probe: Probe) =
            probe.Sign = 0.0
            && probes.IsOneScenario probe.At
            && Spread.isClear probes.InX probes.Origin
            && Spread.isClear probes.InY probe.Around
        let shared = Array.map isShared probes.Pattern
        let onceAt, eachAt = Array.partition (Array.get shared) (Array.init shared.Length id)
        let once, each =
            Array.map (Array.get probes.Pattern) onceAt, Array.map (Array.get probes.Pattern) eachAt
        let uppers (pattern: Probe[]) =
            pattern |> Array.sumBy (fun probe -> if probe.At.IsUpper then 1 else 0)
        let inRows (values: float[]) =
            Array.init (probes.Samples * shared.Length) (fun index ->
                let sample, column = index / shared.Length, index % shared.Length
                if shared[column] then
                    values[Array.IndexOf(onceAt, column)]
                else
                    values[once.Length + sample * each.Length + Array.IndexOf(eachAt, column)])
        let centres =
            probes.Pattern
            |> Array.map (fun probe -> { Level = probe.At; X = probes.Origin; Y = probe.Around; Seed = 0 })
        let reader () : int -> Point = unbox (Reader(probes, once, each))
        let batch = {
            Count = once.Length + probes.Samples * each.Length
            Uppers = uppers once + probes.Samples * uppers each
            Reader = reader
        }
        let asked = Ask.values (Batch.beside centres (probes.InX.Bounds, probes.InY.Bounds) batch)
        if once.Length = 0 then asked else Ask.map inRows asked

    /// The mean of the finite numbers, or NaN if there is none.
    let meanOfFinite (numbers: float[]) : float =
        let mutable sum = 0.0
        let mutable count = 0.0
        for number in numbers do
            if Double.IsFinite number then
                sum <- sum + number
                count <- count + 1.0
        sum / count

    /// How many samples did not fail.
    let survivors (weights: float[]) : int =
        weights |> Array.sumBy (fun w -> if Double.IsFinite w then 1 else 0)

    /// Adds share·weight·direction to the sum for each sample that did not fail.
    let private accumulate (probes: Probes) (block: int) (share: float) (weights: float[]) (sum: float[]) : unit =
        let source = directions probes block
        for sample in 0 .. weights.Length - 1 do
            if Double.IsFinite weights[sample] then
                Vec.addScaledInto sum sum (share * weights[sample]) (source.Draw sample)

    /// The mean of weight·direction/radius over the samples that did not fail.
    let average (probes: Probes) (block: int) (weights: float[]) : float[] =
        let spread = spreadOf probes block
        let sum = Vec.zeros spread.Radii.Length
        accumulate probes block (1.0 / float (max 1 (survivors weights))) weights sum
        Vec.multiply sum spread.Inverse
