namespace Zbo.Core

/// A vector estimated by independent groups of scenarios, whose spread shows its error.
type internal Sampled = {
    Average: float[]
    /// Each group's departure from the average, scaled so that the squares sum to the average's variance.
    Departures: float[][]
    /// The cost's mean value at the point.
    Height: float
    Taken: int
}

/// Gradients of noisy costs, along every coordinate for each scenario.
[<RequireQualifiedAccess>]
module internal Sampling =
    /// A cost that is the same every time needs one sample.
    let isRepeatable (frame: Frame) (level: Level) : bool =
        not (Frame.isRandom frame level || Reach.isWide frame level)

    /// The evaluations of one gradient along some variables.
    let cost (frame: Frame) (level: Level) (variables: int) : float =
        float (if Reach.isWide frame level then 2 * variables + 1 else variables + 1)

    let private inGroups
        (frame: Frame)
        (level: Level)
        (count: int)
        (key: Key)
        (measure: Draws -> float -> Ask<(float[] * float) option>)
        : Ask<Sampled option> =
        let groups = if isRepeatable frame level then 1 else min count 8
        let each = if isRepeatable frame level then 1 else (count + groups / 2) / groups
        let group (index: int) =
            let own = Key.child index key
            // Rounding repeats at equal points, so each group has its own radius and their errors average out.
            let jitter = if (Frame.texture frame level).Type.IsFresh then 1.0 else 1.0 - 0.2 * Key.uniform own
            measure (Drawn(own, each)) jitter
        let pool (results: (float[] * float) option[]) =
            match Array.choose id results with
            | found when found.Length < min groups 2 -> None
            | found ->
                let vectors, k = Array.map fst found, float found.Length
                let average = Dense.combine vectors[0].Length vectors (Array.create found.Length (1.0 / k))
                let departures =
                    vectors
                    |> Array.map (fun v -> Vec.scale (1.0 / sqrt (k * max 1.0 (k - 1.0))) (Vec.subtract v average))
                Some {
                    Average = average
                    Departures = departures
                    Height = Array.averageBy snd found
                    Taken = each * found.Length
                }
        Ask.all (Array.init groups group) |> Ask.map pool

    let private slopes
        (frame: Frame)
        (reach: Reach)
        (level: Level)
        (indices: int[])
        (x: float[], y: float[])
        (draws: Draws)
        (jitter: float)
        : Ask<(float[] * float) option> =
        let axes = LocalModel.axes frame (Reach.forGradient frame reach level draws) indices
        let scheme = if Reach.isWide frame level then Central else Forward [||]
        Differences.slopes
            frame
            (Stencil.anchor level draws x y)
            { axes with Radii = Vec.scale jitter axes.Radii }
            scheme
        |> Ask.map (Option.filter _.IsWhole >> Option.map (fun found -> found.Gradient, found.Centre))

    /// A cost's gradient along some variables, from about `count` scenarios.
    let gradient
        (frame: Frame)
        (reach: Reach)
        (level: Level)
        (indices: int[])
        (x: float[], y: float[])
        (count: int)
        (key: Key)
        : Ask<Sampled option> =
        inGroups frame level count key (slopes frame reach level indices (x, y))

    /// The chord in y across which g is differenced along w.
    let chord (frame: Frame) (reach: Reach) (y: float[]) (w: float[]) : float[] * float[] * float =
        let share = Reach.share frame reach (Lower, InY) Frame.SecondPower
        Differences.chord frame true (share, share * min 1.0 share) y w

    /// The gradient in (x, y) of wᵀ∇_y g. Both ends of the chord see the same scenarios, so their noise cancels.
    let coupling
        (frame: Frame)
        (reach: Reach)
        (x: float[], y: float[], w: float[])
        (count: int)
        (key: Key)
        : Ask<Sampled option> =
        if Vec.largest w = 0.0 then
            Done(
                Some {
                    Average = Vec.zeros (x.Length + y.Length)
                    Departures = [||]
                    Height = 0.0
                    Taken = count
                }
            )
        else
            let behind, ahead, t = chord frame reach y w
            let across (draws: Draws) (jitter: float) =
                let at (point: float[]) =
                    slopes frame reach Lower (Frame.allIndices frame) (x, point) draws jitter
                Ask.both (at behind) (at ahead)
                |> Ask.map (fun (a, b) ->
                    Option.map2 (fun (a, _) (b, _) -> Vec.scale (1.0 / t) (Vec.subtract b a), 0.0) a b)
            inGroups frame Lower count key across

    /// Independent samples of ψ at x, with the values of f and of g behind them. Each is f, corrected to first order
    /// for the error in y, so that the interval for ψ covers that error too.
    let detailed
        (frame: Frame)
        (reach: Reach)
        (x: float[], y: float[], w: float[])
        (count: int)
        (key: Key)
        : Ask<float[] * float[] * float[]> =
        ask {
            let! rows = Stencil.rows Upper (Drawn(Key.child 0 key, count)) [| x, y |]
            let uppers = Array.concat rows
            if Vec.largest w = 0.0 then
                return uppers, uppers, [||]
            else
                // A narrower chord than the search's trades its bias for noise, which the interval can see.
                let share = Reach.share frame reach (Lower, InY) Frame.SecondPower
                let narrow = if share > 4.0 then share else share / 4.0
                let behind, ahead, t = Differences.chord frame true (narrow, narrow * narrow) y w
                let! lowers = Stencil.rows Lower (Drawn(Key.child 1 key, count)) [| x, behind; x, ahead |]
                return
                    Array.map2 (fun f (g: float[]) -> f - (g[1] - g[0]) / t) uppers lowers,
                    uppers,
                    Array.map Array.head lowers
        }
