/// Finds the kind and size of a cost's noise from values along a short line, after Moré and Wild (2011): a smooth
/// function's third differences vanish there, and what remains is noise.
[<RequireQualifiedAccess>]
module internal Zbo.Core.NoiseTest

open System
open System.Globalization
open MathNet.Numerics.Statistics

/// The line begins off the point itself, where costs are often special: zero, kinked or free of noise.
[<Literal>]
let private Offset = 1e-3

/// Values along the line at one spacing.
type private Reading = { Spacing: float; Values: float[] }

let private residual (reading: Reading) : float =
    let third (v: float[]) = (v[3] - v[0]) - 3.0 * (v[2] - v[1])
    sqrt (
        Probes.meanOfFinite (reading.Values |> Array.windowed 4 |> Array.map (fun v -> third v ** 2.0))
        / 20.0
    )

let private significantDigits (value: float) : int =
    let mantissa = value.ToString("R", CultureInfo.InvariantCulture).Split('E')[0]
    (String.filter Char.IsDigit mantissa).Trim('0').Length

/// The relative rounding error that the digits of these values show.
let precisionOf (values: float[]) : float =
    let finite = Array.filter Double.IsFinite values
    let digits = finite |> Array.fold (fun most value -> max most (significantDigits value)) 0
    if (Array.distinct finite).Length < 3 then
        Frame.Epsilon
    elif digits <= 14 && (digits <= 7 || finite |> Array.exists (fun v -> float (float32 v) <> v)) then
        1.5 * 10.0 ** float -digits
    elif finite |> Array.forall (fun v -> float (float32 v) = v) then
        3e-8
    else
        Frame.Epsilon

/// The values at some places and seeds on a random line. Each point is built when it is read, so only one is held.
let private along
    (frame: Frame)
    (level: Level)
    (x: float[], y: float[])
    (key: Key)
    (places: (float * int)[])
    : Ask<float[]> =
    let reader () =
        let dx = Frame.direction frame.XBounds frame.XLength 1.0 x (Key.child 0 key)
        let dy = Frame.direction frame.YBounds frame.YLength 1.0 y (Key.child 1 key)
        fun (i: int) ->
            let t, seed = places[i]
            {
                Level = level
                X = Box.advance frame.XBounds x (Vec.scale t dx)
                Y = Box.advance frame.YBounds y (Vec.scale t dy)
                Seed = seed
            }
    Ask.values {
        Count = places.Length
        Uppers = (if level.IsUpper then places.Length else 0)
        Reader = reader
    }

/// The texture of one level near (x, y), where its value is `centre`. A cost without noise takes five evaluations.
let measure
    (frame: Frame)
    (level: Level)
    (declared: Noise)
    (x: float[], y: float[], centre: float)
    (key: Key)
    : Ask<Texture> =
    let guess = Frame.texture frame level
    let values (attempt: int) =
        along frame level (x, y) (Key.child attempt key)
    let rec read (seeds: int[]) (attempt: int) (spacing: float) : Ask<Reading> =
        ask {
            let! found = values attempt (seeds |> Array.mapi (fun k seed -> Offset + spacing * float k, seed))
            let reading = { Spacing = spacing; Values = found }
            if Double.IsNaN(residual reading) && attempt < 3 then
                return! read seeds (attempt + 1) spacing
            elif (Array.distinct found).Length < 4 && spacing < 0.02 then
                return! read seeds attempt (spacing * 30.0)
            else
                return reading
        }
    let describe (kind: Noise) (reading: Reading) =
        let v = reading.Values
        let rise = max (abs (v[4] - v[0]) / (4.0 * reading.Spacing)) (abs (v[0] - centre) / Offset)
        let swing = rise / sqrt (float (x.Length + y.Length))
        let roughness = residual reading
        // Values too alike to show their digits leave an earlier finding as it was.
        let precision = if (Array.distinct v).Length < 3 then guess.Precision else precisionOf v
        {
            guess with
                Type = kind
                Roughness =
                    max
                        (max Frame.Epsilon (precision / 2.0) * abs centre)
                        (if Double.IsFinite roughness then roughness else 0.0)
                Precision = precision
                Swing = if swing > 0.0 && swing < infinity then swing else guess.Swing
        }
    let isRoundingAlone (texture: Texture) (reading: Reading) =
        texture.Roughness
        <= max (4.0 * texture.Precision * Vec.largest reading.Values) (1e-13 * texture.Swing)
    let repeatable (texture: Texture) =
        let isCoarse =
            texture.Precision > Frame.Epsilon
            || texture.Roughness > max (1e-11 * texture.Swing) (10.0 * Frame.Epsilon * abs centre)
        { texture with Type = if isCoarse then Noise.Rounded else Noise.Exact }
    // Noise hides the slope along a short line, so the swing comes from a long move, and the seed is held.
    let withLongSwing (texture: Texture) =
        ask {
            let! ends =
                Ask.all [| for attempt in 0..2 -> values attempt [| 0.0, frame.FixedSeed; 0.3, frame.FixedSeed |] |]
            let rise = sqrt (Probes.meanOfFinite (ends |> Array.map (fun v -> (v[1] - v[0]) ** 2.0)))
            let swing = rise / 0.3 / sqrt (float (x.Length + y.Length))
            return {
                texture with
                    Swing = if swing > 0.0 then max swing texture.Roughness else texture.Swing
            }
        }
    let fresh (repeats: float[]) =
        ask {
            let! more = values 0 (Array.create (8 - repeats.Length) (Offset, frame.FixedSeed))
            let finite = Array.append repeats more |> Array.filter Double.IsFinite
            let deviation = if finite.Length > 1 then Statistics.StandardDeviation finite else 0.0
            return! withLongSwing { guess with Type = Noise.Fresh; Roughness = deviation; Scatter = deviation }
        }
    // A hint that is far too long makes curvature look like noise; a shorter line tells them apart.
    let onOneSeed () =
        ask {
            let seeds = Array.create 5 frame.FixedSeed
            let! reading = read seeds 0 1e-6
            let texture = describe declared reading
            if isRoundingAlone texture reading || reading.Spacing > 1e-6 then
                return texture
            else
                let! closer = read seeds 0 1e-9
                return { texture with Roughness = min texture.Roughness (describe declared closer).Roughness }
        }
    let seeded (scatter: float) (texture: Texture) =
        withLongSwing { texture with Type = Noise.Seeded; Scatter = scatter }
    ask {
        match declared with
        | Noise.Exact -> return guess
        | Noise.Fresh -> return! fresh [||]
        | Noise.Rounded -> return! onOneSeed ()
        | Noise.Seeded -> return! onOneSeed () |> Ask.bind (seeded 0.0)
        | Noise.Unknown ->
            // Every point has its own seed, so one smooth line rules out every kind of noise.
            let! mixed = read (Key.seeds 5 (Key.child -1 key)) 0 1e-6
            let seen = describe declared mixed
            if isRoundingAlone seen mixed && seen.Precision < 1e-4 then
                return repeatable seen
            else
                let! repeats = values 0 (Array.create 3 (Offset, frame.FixedSeed))
                if (repeats |> Array.filter Double.IsFinite |> Array.distinct).Length > 1 then
                    return! fresh repeats
                else
                    let! texture = onOneSeed ()
                    let! others = values 0 [| for seed in Key.seeds 5 (Key.child -1 key) -> Offset, seed |]
                    let spread = Array.append repeats[..0] others |> Array.filter Double.IsFinite
                    if (Array.distinct spread).Length > 1 then
                        return! seeded (max seen.Roughness (Statistics.StandardDeviation spread)) texture
                    else
                        return repeatable texture
    }

/// The frame with both textures measured near a point, where the costs are `upper` and `lower`.
let both
    (problem: Problem)
    (x: float[], y: float[])
    (upper: float, lower: float)
    (key: Key)
    (frame: Frame)
    : Ask<Frame> =
    ask {
        let! upperTexture = measure frame Upper problem.UpperNoise (x, y, upper) (Key.child 0 key)
        and! lowerTexture = measure frame Lower problem.LowerNoise (x, y, lower) (Key.child 1 key)
        return { frame with UpperTexture = upperTexture; LowerTexture = lowerTexture }
    }

/// Simulated choices put kinks in a scenario, and close differences then miss curvature that wide ones see. The miss
/// counts as roughness, which makes the radii wide.
let withKinks (x: float[], y: float[]) (key: Key) (frame: Frame) : Ask<Frame> =
    let miss (level: Level) (texture: Texture) (attempt: int) =
        let span, gap = 0.1, min 0.02 (max 1e-4 (3.0 * (texture.Roughness / texture.Swing) ** 0.25))
        let own, stretch = Key.child attempt key, (span / gap) ** 2.0
        let judge (v: float[]) =
            let near = Array.init 3 (fun k -> (v[3 * k] - 2.0 * v[3 * k + 1] + v[3 * k + 2]) * stretch)
            // Numerov's weights make the close second differences add up to the wide one, if the cost is smooth.
            let missed = abs (v[1] - 2.0 * v[4] + v[7] - (near[0] + 10.0 * near[1] + near[2]) / 12.0)
            let noise =
                30.0 * max texture.Roughness (texture.Precision * Vec.largest v) * stretch + 1e-6 * texture.Swing
            if missed > 0.05 * Vec.largest near + Array.max near - Array.min near + noise then
                missed
            else
                0.0
        along frame level (x, y) own [|
            for k in 0..2 do
                for side in 0..2 -> Offset + span * float k + gap * float side, Key.seed own
        |]
        |> Ask.map judge
    let roughened (level: Level) =
        let texture = Frame.texture frame level
        Ask.all (Array.init (if texture.Type.IsSeeded then 4 else 0) (miss level texture))
        |> Ask.map (fun misses -> { texture with Roughness = max texture.Roughness (Array.sum misses / 4.0) })
    Ask.both (roughened Upper) (roughened Lower)
    |> Ask.map (fun (upper, lower) -> { frame with UpperTexture = upper; LowerTexture = lower })
