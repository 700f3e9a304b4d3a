namespace Zbo.Core

/// What a poll of ψ found.
type internal LeaderPolled =
    /// ψ rises along every ray, but for these variables, which have no effect.
    | Risen of idle: int[]
    | Unrisen
    | LowerPair of Pair
    /// Far along some ray, noise still hides whether ψ is higher.
    | Unresolved

/// Polls ψ with the follower solved at every point. The search only finds the pairs, and the values are taken here.
[<RequireQualifiedAccess>]
module internal LeaderPoll =
    /// A distance, in lengths, at which a rise must stand clear of the noise.
    [<Literal>]
    let private Far = 0.5

    /// The stages of distances, in lengths. Random values show nothing at the nearest.
    let private exactStages: float[] list = [ [| Poll.Near |]; [| Poll.Middle |]; [| Far |]; [| 4.0 |] ]
    let private randomStages: float[] list = [ [| Poll.Middle; 0.15 |]; [| Far |]; [| 4.0 |] ]

    /// Up to this many variables ψ is polled along each, and beyond along as many random directions.
    [<Literal>]
    let private Directions = 3

    /// A variable takes part in a direction if it has this share of the largest entry.
    [<Literal>]
    let private Share = 0.1

    /// The rays that owe nothing to the search.
    let rays (size: int) (key: Key) : float[][] = [|
        for k in 0 .. min size Directions - 1 do
            for side in [ 1.0; -1.0 ] ->
                if size <= Directions then
                    Move.toStep size (Move.along k side)
                else
                    Vec.scale side (Sample.signs size (Key.child k key))
    |]

    /// Reads the pairs after some steps. From an infeasible answer, lower means nearer to the constraints.
    let private reader
        (context: Context)
        (slack: float)
        (seeds: int[])
        (candidate: Candidate)
        (moves: Moves)
        : Ask<float[][] -> Ask<Reading<LeaderPolled>[]>> =
        // A pair that the search gives meets the follower's constraints, so they are not evaluated.
        let basePoint = {
            candidate.BasePoint with
                Replies = Layout.withConstraints Lower 0 0 candidate.BasePoint.Replies
        }
        let hints = candidate.Hints
        let x, lengths = fst basePoint.Centre, fst basePoint.Sizes
        let observe (pair: Pair) =
            Observed.take basePoint (moves.Corrected 1.0 (snd pair)) (seeds, (hints Lower).Assumed.IsRandom) pair
        let reading (centre: Observed) =
            let noise =
                Observed.noise hints (moves.Corrected 1.0 (snd basePoint.Centre)) candidate.Described.Answer.UpperValue
            let paid (origin: float[][] option) (found: Observed) =
                Poll.penalty basePoint Upper (hints Upper) (moves.Penalties Upper) origin found.OfUpper
            fun (distance: float) (pair: Pair) (found: Observed) ->
                let moved = Scales.extent lengths (Vec.subtract (fst pair) x)
                let rises =
                    Vec.subtract found.Values.Lagrangians centre.Values.Lagrangians
                    |> Array.map ((+) (paid (Some centre.OfUpper) found))
                let read =
                    if candidate.IsFeasible then
                        Poll.read
                            (2.0 * Sample.significant * noise + Scales.ExactShare * slack)
                            slack
                            (LowerPair pair)
                            rises
                    else
                        [| paid None found - paid None centre |]
                        |> Poll.read 0.0 (Scales.ExactShare * paid None centre) (LowerPair pair)
                // A few scenarios may all push x against one bound, and then no set of them finds anything to gain.
                let isInDoubt = candidate.IsFeasible && candidate.MeanOf > 1 && not (Sample.isAbove -slack rises)
                match read with
                // Along the follower's ties alone, a flat ψ leaves x as well determined as ever.
                | Same when distance >= Poll.Middle && moved < 1e-3 * distance -> Above
                | Above when isInDoubt && moved > Far / 2.0 -> Below(0.0, Unresolved)
                | Above when isInDoubt && moved > distance / 2.0 -> Same
                | other -> other
        observe basePoint.Centre
        |> Ask.map (fun centre ->
            let read = reading centre
            let one (step: float[]) =
                moves.Respond (Key.child 0 context.Key) step
                |> Ask.bind (function
                    | Some pair when pair <> basePoint.Centre -> observe pair |> Ask.map (read (Vec.largest step) pair)
                    | _ -> Done Above)
            Ask.inGroups moves.Abreast one)

    /// Polls the search's steps, its softest directions and some others. Where ψ does not rise, the variables that have
    /// no effect are sought and set aside. A fall of less than `slack` is no news.
    let run (context: Context) (slack: float) (seeds: int[]) (candidate: Candidate) (moves: Moves) : Ask<LeaderPolled> =
        let box, size = candidate.BasePoint.Limits.OfX, (fst candidate.BasePoint.Centre).Length
        let movable = (Array.map2 (<) box.Min box.Max |> Dense.indicesOf).Length
        let along (read: float[][] -> Ask<Reading<LeaderPolled>[]>) (rays: float[][]) =
            let step (ray: int, distance: float) =
                Vec.scale (distance / Vec.largest rays[ray]) rays[ray]
            Dense.indicesOf (rays |> Array.map (fun ray -> Vec.largest ray > 0.0))
            |> Poll.outwards (if seeds.Length > 1 then randomStages else exactStages) (Array.map step >> read)
        let rec from (read: float[][] -> Ask<Reading<LeaderPolled>[]>) (idle: int[]) (rays: float[][]) =
            ask {
                match! along read rays with
                | Some found, _ -> return found
                | None, [||] -> return Risen idle
                | None, flat ->
                    let takesPart (i: int) (ray: int) =
                        abs (rays[ray][i]) > Share * Vec.largest rays[ray].[.. size - 1]
                    let suspects =
                        Array.init size id
                        |> Array.except idle
                        |> Array.filter (fun i -> Array.exists (takesPart i) flat)
                    let axes = [|
                        for i in suspects do
                            for side in [ 1.0; -1.0 ] -> Move.toStep size (Move.along i side)
                    |]
                    match! along read axes with
                    | Some found, _ -> return found
                    | None, level ->
                        let all =
                            Array.append idle (level |> Array.map (fun ray -> suspects[ray / 2])) |> Array.distinct
                        if level.Length = 0 || all.Length >= movable then
                            return Unrisen
                        else
                            return! from read (Array.sort all) (moves.Softest all)
            }
        ask {
            let! read = reader context slack seeds candidate moves
            match! read moves.Steps |> Ask.map Poll.lowest with
            | Some found -> return found
            | None -> return! from read [||] (Array.append (moves.Softest [||]) (rays size (Key.child -1 context.Key)))
        }
