namespace Zbo.Core

/// What a poll of the follower's values found.
type internal FollowerPolled =
    /// With the cost at the answer, if it was asked for.
    | Least of cost: float option
    /// Nothing is lower, but along some direction nothing is higher either; or along any, whatever x does.
    | FlatSomewhere
    | FlatEverywhere
    | LowerAt of y: float[] * cost: float
    /// The cost falls along a ray for as far as any sound problem goes.
    | Bottomless

/// Tests the follower's answer by values alone.
[<RequireQualifiedAccess>]
module internal FollowerPoll =
    /// The distances polled, in lengths. The later ones are only for rays along which the first showed no rise.
    let private near: float[] = [| 3e-3; 5e-2 |]
    let private far: float[] list = [ [| 0.3; 1.0 |]; [| 4.0 |] ]

    /// The factor between distances that are nearer still, or further.
    [<Literal>]
    let private Rung = 16.0

    /// The random rays on which a plateau is searched for its edge.
    [<Literal>]
    let private Scouts = 32

    /// The distances on them, in lengths.
    let private scouted: float[] = [| for k in -4 .. 1 -> pown 2.0 k |]

    /// The moves of a search that knows bounds alone, along some variables and some directions in the units of y.
    let withinBox (scales: Scales) (axes: int[]) (directions: float[][]) (gap: float) : FollowerMoves =
        // Within a radius, rough values need not show a rise.
        let lengths = Array.map2 max scales.YLengths (Vec.scale 2.0 (Scales.radii Lower InY scales))
        {
            Lengths = lengths
            Axes = axes
            Directions = directions |> Array.map (fun direction -> Vec.divide direction lengths)
            ProjectY = id
            FollowerGap = gap
            Indifference = 0.0
            ResolvesTies = false
        }

    /// The y so far along a ray. The rays go both ways along the axes, the directions, and after those at random.
    let private point (key: Key) (basePoint: BasePoint) (moves: FollowerMoves) (ray: int, distance: float) : float[] =
        let y, box, k = snd basePoint.Centre, basePoint.Limits.OfY, ray / 2
        let direction =
            if k < moves.Axes.Length then
                Move.toStep y.Length (Move.along moves.Axes[k] 1.0)
            elif k < moves.Axes.Length + moves.Directions.Length then
                moves.Directions[k - moves.Axes.Length]
            else
                Gaussian.direction y.Length (Key.child k key)
        let signed = (if ray % 2 = 0 then distance else -distance) / Vec.largest direction
        Box.clamp box (moves.ProjectY(Box.advance box y (Vec.scale signed (Vec.multiply direction moves.Lengths))))

    /// The follower's replies at so many pairs, each on all the seeds.
    let private replies (basePoint: BasePoint) (seeds: int[]) (count: int) (at: int -> Pair) : Ask<float[][][]> =
        BasePoint.replies basePoint Lower (count * seeds.Length) (fun i ->
            at (i / seeds.Length), seeds[i % seeds.Length])
        |> Ask.map (Array.chunkBySize seeds.Length)

    let private costs (rows: float[][]) : float[] = Array.map Array.head rows

    /// Reads some places against the replies at the centre. One that the box leaves no room for counts as higher.
    let private poll
        (key: Key, basePoint: BasePoint, seeds: int[])
        (hints: LevelHints, weights: float[], moves: FollowerMoves)
        (centre: float[][])
        (places: (int * float)[])
        : Ask<Reading<(int * float) * float>[]> =
        let (x, y), height = basePoint.Centre, Probes.meanOfFinite (costs centre)
        // A projection is dear, and a point along an axis is as long as y.
        let kept =
            places
            |> Array.map (fun place -> if moves.Axes.Length = 0 then point key basePoint moves place else [||])
        let at (k: int) =
            if kept[k].Length > 0 then kept[k] else point key basePoint moves places[k]
        let extents = Array.init places.Length (fun k -> Scales.extent moves.Lengths (Vec.subtract (at k) y))
        let hasRoom (extent: float) (_, distance: float) =
            extent > (if distance > near[1] then near[1] else Scales.ExactShare * distance)
        let roomy = Dense.indicesOf (Array.map2 hasRoom extents places)
        replies basePoint seeds roomy.Length (fun k -> x, at roomy[k])
        |> Ask.map (fun found ->
            let readings = Array.create places.Length Above
            for k, rows in Array.zip roomy found do
                let noiseBound = Sample.noiseBound (Candidate.noise hints 0 height) + moves.Indifference * extents[k]
                readings[k] <-
                    Vec.subtract (costs rows) (costs centre)
                    |> Array.map ((+) (Poll.penalty basePoint Lower hints weights (Some centre) rows))
                    |> Poll.read noiseBound moves.FollowerGap (places[k], Probes.meanOfFinite (costs rows))
            readings)

    /// Polls both ways along the axes and the directions of the moves. Several seeds are compared pairwise.
    let run
        (context: Context)
        (basePoint: BasePoint)
        (hints: LevelHints, weights: float[])
        (seeds: int[])
        (moves: FollowerMoves)
        : Ask<FollowerPolled> =
        let own, at = 2 * (moves.Axes.Length + moves.Directions.Length), point context.Key basePoint moves
        let read = poll (context.Key, basePoint, seeds) (hints, weights, moves)
        // A length may date from a place far out. Then the near distances go on down to the size of y itself.
        let excess =
            Scales.extent (snd basePoint.Centre |> Array.map (abs >> max 1.0)) moves.Lengths * near[0] / near[1]
        let nearer =
            1.0 |> Array.unfold (fun by -> if by < excess then Some(near[0] / by / Rung, by * Rung) else None)
        let rec follow (centre: float[][]) ((ray, distance): int * float, cost: float) =
            let here = at (ray, distance)
            if Scales.hasRunOff context.Task here then
                Done Bottomless
            elif distance < near[1] || at (ray, Rung * distance) = here then
                Done(LowerAt(here, cost))
            else
                read centre [| ray, Rung * distance |]
                |> Ask.bind (fun readings ->
                    match Poll.lowest readings with
                    | Some(place, lower) when lower < cost -> follow centre (place, lower)
                    | _ -> Done(LowerAt(here, cost)))
        ask {
            let! centre = replies basePoint seeds (min own 1) (fun _ -> basePoint.Centre) |> Ask.map Array.concat
            match! Poll.outwards (Array.append near nearer :: far) (read centre) (Array.init own id) with
            | Some found, _ -> return! follow centre found
            | None, [||] -> return Least(Attempt.finite (Probes.meanOfFinite (costs centre)))
            | None, _ ->
                let! beside = replies basePoint seeds 1 (fun _ -> BasePoint.along basePoint (context.Key, 0) near[0])
                let scouts = if costs beside[0] = costs centre then [| own .. own + Scouts - 1 |] else [||]
                match! Poll.outwards [ scouted ] (read centre) scouts with
                | Some found, _ -> return! follow centre found
                | None, _ -> return if scouts.Length = 0 then FlatSomewhere else FlatEverywhere
        }
