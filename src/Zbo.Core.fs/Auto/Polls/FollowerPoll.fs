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

    /// Polls both ways along the axes and the directions of the moves. Several seeds are compared pairwise.
    let run
        (context: Context)
        (basePoint: BasePoint)
        (hints: LevelHints, weights: float[])
        (seeds: int[])
        (moves: FollowerMoves)
        : Ask<FollowerPolled> =
        let (x, y), box, lengths = basePoint.Centre, basePoint.Limits.OfY, moves.Lengths
        let own = 2 * (moves.Axes.Length + moves.Directions.Length)
        let point (ray: int, distance: float) =
            let direction =
                match ray / 2 with
                | k when k < moves.Axes.Length -> Move.toStep y.Length (Move.along moves.Axes[k] 1.0)
                | k when ray < own -> moves.Directions[k - moves.Axes.Length]
                | k -> Gaussian.direction y.Length (Key.child k context.Key)
            let signed = (if ray % 2 = 0 then distance else -distance) / Vec.largest direction
            Box.clamp box (moves.ProjectY(Box.advance box y (Vec.scale signed (Vec.multiply direction lengths))))
        let replies (count: int) (at: int -> Pair) =
            BasePoint.replies basePoint Lower (count * seeds.Length) (fun i ->
                at (i / seeds.Length), seeds[i % seeds.Length])
            |> Ask.map (Array.chunkBySize seeds.Length)
        let costs = Array.map Array.head
        let poll (centre: float[][]) (places: (int * float)[]) =
            let height = Probes.meanOfFinite (costs centre)
            // A projection is dear, and a point along an axis is as long as y.
            let kept = places |> Array.map (fun place -> if moves.Axes.Length = 0 then point place else [||])
            let at (k: int) =
                if kept[k].Length > 0 then kept[k] else point places[k]
            let extents = Array.init places.Length (fun k -> Scales.extent lengths (Vec.subtract (at k) y))
            let hasRoom (extent: float) (_, distance: float) =
                extent > (if distance > near[1] then near[1] else Scales.ExactShare * distance)
            let roomy = Dense.indicesOf (Array.map2 hasRoom extents places)
            replies roomy.Length (fun k -> x, at roomy[k])
            |> Ask.map (fun found ->
                let readings = Array.create places.Length Above
                for k, rows in Array.zip roomy found do
                    let cost, paid =
                        Probes.meanOfFinite (costs rows), Poll.penalty basePoint Lower hints weights (Some centre) rows
                    let noiseBound =
                        2.0 * Sample.significant * Candidate.noise hints 0 height + moves.Indifference * extents[k]
                    readings[k] <-
                        Vec.subtract (costs rows) (costs centre)
                        |> Array.map ((+) paid)
                        |> Poll.read noiseBound moves.FollowerGap (places[k], cost)
                readings)
        // A length may date from a place far out. Then the near distances go on down to the size of y itself.
        let nearer =
            let excess = Scales.extent (y |> Array.map (abs >> max 1.0)) lengths * near[0] / near[1]
            1.0 |> Array.unfold (fun by -> if by < excess then Some(near[0] / by / Rung, by * Rung) else None)
        let rec follow (centre: float[][]) ((ray, distance): int * float, cost: float) =
            let here = point (ray, distance)
            if Scales.hasRunOff context.Task here then
                Done Bottomless
            elif distance < near[1] || point (ray, Rung * distance) = here then
                Done(LowerAt(here, cost))
            else
                poll centre [| ray, Rung * distance |]
                |> Ask.bind (fun readings ->
                    match Poll.lowest readings with
                    | Some(place, lower) when lower < cost -> follow centre (place, lower)
                    | _ -> Done(LowerAt(here, cost)))
        ask {
            let! centre = replies (min own 1) (fun _ -> x, y) |> Ask.map Array.concat
            let rays = Array.init own id
            match! Poll.outwards (Array.append near nearer :: far) (poll centre) rays with
            | Some found, _ -> return! follow centre found
            | None, [||] -> return Least(Attempt.finite (Probes.meanOfFinite (costs centre)))
            | None, _ ->
                let! beside = replies 1 (fun _ -> BasePoint.along basePoint (context.Key, 0) near[0])
                if costs beside[0] <> costs centre then
                    return FlatSomewhere
                else
                    match!
                        Poll.outwards [ [| 0.1; 0.2; 0.4; 0.7; 1.0; 2.0 |] ] (poll centre) [| own .. own + Scouts - 1 |]
                    with
                    | Some found, _ -> return! follow centre found
                    | None, _ -> return FlatEverywhere
        }
