namespace Zbo.Core

/// What a poll of the follower's values found.
type internal Polled =
    | Minimum
    /// Nothing is lower, but along some direction nothing is higher either.
    | Plateau
    | LowerAt of y: float[] * value: float

/// Tests the follower's answer by values alone. Derivatives vanish on a maximum, a saddle and an inflection too.
[<RequireQualifiedAccess>]
module internal FollowerPoll =
    /// The distances polled, in lengths. The far ones are only for directions along which the near ones showed no rise.
    let private near: float[] = [| 3e-3; 5e-2 |]

    let private far: float[] = [| 0.3; 1.0 |]

    /// The factor between the distances that are nearer still.
    [<Literal>]
    let private Rung = 16.0

    /// The times that a follower may be sent on from a lower point.
    [<Literal>]
    let private MostEscapes = 6

    /// Polls both ways along some variables, those on bounds included, and along some further directions. A fall of
    /// less than `slack` is no news. Several seeds are compared pairwise.
    let run
        (scales: Scales)
        (seeds: int[])
        (x: float[], y: float[])
        (entries: int[], directions: float[][])
        (slack: float)
        : Ask<Polled option> =
        // Within a radius, rough values need not show a rise.
        let box, lengths =
            scales.Bounds.OfY,
            Array.map2 (fun length radius -> max length (2.0 * radius)) scales.YLengths (Scales.radii Lower InY scales)
        let point (ray: int, distance: float) =
            let k, signed = ray / 2, (if ray % 2 = 0 then distance else -distance)
            if k < entries.Length then
                Box.advance box y (Move.toStep y.Length (Move.along entries[k] (signed * lengths[entries[k]])))
            else
                let direction = directions[k - entries.Length]
                Box.advance box y (Vec.scale (signed / Scales.extent lengths direction) direction)
        // A length may date from a place far out. Then the near distances go on down to the size of y itself.
        let nearer (ray: int) =
            let stride = Vec.subtract (point (ray, near[0])) y
            let excess = Scales.extent (y |> Array.map (abs >> max 1.0)) stride / near[1]
            Array.unfold
                (fun factor -> if factor < excess then Some((ray, near[0] / factor / Rung), factor * Rung) else None)
                1.0
        let poll (rays: int[]) (places: (int * float)[]) =
            let row (seed: int) =
                Surface.at Lower [| seed |] (places.Length + 1) (fun i -> x, (if i = 0 then y else point places[i - 1]))
            let judge (rows: float[][]) =
                let centre = Probes.meanOfFinite (Array.map Array.head rows)
                let blur = Sample.significant * 2.0 * Scales.noise Lower centre scales / sqrt (float seeds.Length)
                let rises =
                    places
                    |> Array.mapi (fun i place -> place, rows |> Array.map (fun values -> values[i + 1] - values[0]))
                let lower = rises |> Array.filter (fun (_, rise) -> Sample.isAbove (blur + slack) (Vec.scale -1.0 rise))
                let risen =
                    rises
                    |> Array.filter (fun (_, rise) -> not (Vec.largest rise <= blur * sqrt (float seeds.Length)))
                    |> Array.map (fst >> fst)
                let lowest = if lower.Length = 0 then None else Some(Array.minBy (snd >> Probes.meanOfFinite) lower)
                lowest |> Option.map (fun (place, rise) -> LowerAt(point place, centre + Probes.meanOfFinite rise)),
                Array.except risen rays
            if places.Length = 0 then
                Done(None, [||])
            else
                Ask.all (Array.map row seeds) |> Ask.map judge
        let hasRoom (ray: int) =
            Scales.extent lengths (Vec.subtract (point (ray, 1.0)) y) > Array.max near
        ask {
            let rays =
                Array.init (2 * (entries.Length + directions.Length)) id
                |> Array.filter (fun ray -> point (ray, 1.0) <> y)
            match! poll rays (Array.append (Array.allPairs rays near) (Array.collect nearer rays)) with
            | Some lower, _ -> return Some lower
            | None, level ->
                let roomy = Array.filter hasRoom level
                let! lower, flat = poll roomy (Array.allPairs roomy far)
                return Some(defaultArg lower (if flat.Length > 0 then Plateau else Minimum))
        }

    /// Polls a solved follower along the chosen variables and its model's softest directions, and solves again from
    /// whatever is lower.
    let settle
        (context: Context)
        (accuracy: Accuracy)
        (choose: Follower -> int[])
        (first: Follower)
        : Ask<(Follower * Polled) option> =
        let rec from (left: int) (follower: Follower) =
            let step = Vec.subtract follower.Y follower.Probed
            let slack = Curvature.along follower.Model.Hessian step
            attempt {
                let! polled =
                    if follower.Standing.IsSolved then
                        run
                            follower.Scales
                            [| follower.Scales.Seed |]
                            (follower.X, follower.Y)
                            (choose follower, follower.Model.Softest)
                            slack
                    else
                        Done(Some Minimum)
                match polled with
                | LowerAt(y, value) when left > 0 && not (OwnSolver.isGiven context) ->
                    let! escaped = FollowerSolver.restart (Context.part left context) accuracy (y, value) follower
                    return! from (left - 1) escaped
                | _ -> return follower, polled
            }
        from MostEscapes first
