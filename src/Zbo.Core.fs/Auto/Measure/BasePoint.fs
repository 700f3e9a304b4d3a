namespace Zbo.Core

/// A leader's x and a follower's y.
type internal Pair = float[] * float[]

/// A pair, with what it takes to evaluate around it.
type internal BasePoint = {
    Centre: Pair
    Replies: Layout
    Limits: Bounds
    /// The lengths of x's entries, and of y's.
    Sizes: Pair
    /// The seed of evaluations that are not averaged.
    OwnSeed: int
}

/// Evaluating every output of a level around a pair.
[<RequireQualifiedAccess>]
module internal BasePoint =
    let ofScales (layout: Layout) (scales: Scales) (pair: Pair) : BasePoint = {
        Centre = pair
        Replies = layout
        Limits = scales.Bounds
        Sizes = scales.XLengths, scales.YLengths
        OwnSeed = scales.Seed
    }

    /// A pair of a problem that has not been measured.
    let create (context: Context) (seed: int) (pair: Pair) : BasePoint =
        let first = { FirstY = snd pair; Replies = Array.create 2 [| 0.0 |]; FirstSeed = seed }
        ofScales context.Layout (Scales.guess context.Task first) pair

    /// The levels that have a cost.
    let levels (basePoint: BasePoint) : Level list =
        if basePoint.Replies.HasLowerCost then [ Upper; Lower ] else [ Upper ]

    /// A level's replies at some pairs, each with its seed. They are built as they are read, and a failed one is NaN.
    let replies (basePoint: BasePoint) (level: Level) (count: int) (at: int -> Pair * int) : Ask<float[][]> =
        let read (i: int) =
            let (x, y), seed = at i
            { Level = level; X = x; Y = y; Seed = seed }
        Ask.replies { Count = count; Uppers = (if level.IsUpper then count else 0); Reader = fun () -> read }
        |> Ask.map (Array.map (Array.truncate (Layout.outputs level basePoint.Replies)))

    /// A level's reply at the centre. None if it fails.
    let reply (basePoint: BasePoint) (level: Level) : Ask<float[] option> =
        replies basePoint level 1 (fun _ -> basePoint.Centre, basePoint.OwnSeed)
        |> Ask.map (Array.tryFind Vec.isFinite)

    /// The pair so far along a random line, in lengths. A y that only the caller's solver has given stays as it is.
    let along (basePoint: BasePoint) (key: Key, index: int) (distance: float) : Pair =
        let moved (part: int) (box: Box) (lengths: float[]) (point: float[]) =
            let step = Scales.randomStep box lengths point (key |> Key.child part |> Key.child index)
            Box.advance box point (Vec.scale distance step)
        let x, y = basePoint.Centre
        moved -1 basePoint.Limits.OfX (fst basePoint.Sizes) x,
        (if basePoint.Replies.HasLowerCost then
             moved -2 basePoint.Limits.OfY (snd basePoint.Sizes) y
         else
             y)

    /// The noise in every output of a level, as `NoiseTest.measure` finds it.
    let noise
        (basePoint: BasePoint)
        (level: Level)
        (declared: Noise, earlier: LevelNoise, spans: float[])
        (tried: int, repeats: int)
        (key: Key)
        : Ask<LevelNoise> =
        let line (index: int) (places: (float * int)[]) =
            replies basePoint level places.Length (fun i -> along basePoint (key, index) (fst places[i]), snd places[i])
            |> Ask.map Array.transpose
        let lines = {
            OnLine = line
            Widest = (if basePoint.Replies.HasLowerCost then NoiseTest.WidestSpacing else NoiseTest.Spacing)
            Earlier = earlier
            Changes = spans
            Fixed = basePoint.OwnSeed
            Others = Key.seeds tried key
        }
        NoiseTest.measure lines declared (repeats, key)
