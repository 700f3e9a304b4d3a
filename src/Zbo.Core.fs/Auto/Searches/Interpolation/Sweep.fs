/// Long moves along the axes. A trust region shrinks to suit the stiffest variable, or a kink, and then creeps along
/// a variable whose effect fades out, and never leaves a plateau.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Sweep

/// The first distance, in lengths, and the factor between one and the next.
[<Literal>]
let private Shortest = 0.4

[<Literal>]
let private Longer = 2.5

/// A plateau is followed across a box, and a fall this far: the length was then a poor guess, or ψ has no minimum.
[<Literal>]
let private Furthest = 1e12

/// Goes along one side of an axis while ψ does not rise. Gives the values, and whether the first was no different.
let private along (state: Sampled) (axis: int) (side: float) : Ask<Visit list * bool> =
    let room, here = Domain.room state.Space state.Incumbent.Choice, Sampled.merit state state.Incumbent
    let limit, blur =
        (if side > 0.0 then room.Max[axis] else -room.Min[axis]), 2.0 * Sample.significant * Sampled.noise state
    let at (distance: float) =
        Sampled.probe state (Dense.scatter state.Space.Split [| axis |] [| side * distance |])
    let rec from (last: float, height: float) (distance: float) =
        if last >= limit || (last >= Sqp.WholeBox && height >= here - blur) || last > Furthest then
            Done([], true)
        else
            at (min distance limit)
            |> Ask.bind (function
                | Some found when Sampled.merit state found <= height + blur ->
                    from (min distance limit, Sampled.merit state found) (Longer * distance)
                    |> Ask.map (fun (more, _) -> found :: more, Sampled.merit state found >= height - blur)
                // A dip may lie between the end of a plateau and the rise.
                | Some found when last > 0.0 && height >= here - blur ->
                    at ((last + min distance limit) / 2.0)
                    |> Ask.map (fun middle -> found :: Option.toList middle, false)
                | found -> Done(Option.toList found, false))
    from (0.0, here) Shortest

/// Tries every axis downhill, the other way too where ψ is flat, and then all the gains together.
let run (state: Sampled) : Ask<Sampled> =
    let space, rates, centre = state.Space, (LevelModel.cost state.Fitted).Rates, state.Incumbent
    let room = Domain.room space centre.Choice
    let onAxis (axis: int) =
        let side = if rates[axis] > 0.0 then -1.0 else 1.0
        let isHeld = (if side > 0.0 then room.Max[axis] else room.Min[axis]) = 0.0
        along state axis side
        |> Ask.bind (fun (found, isFlat) ->
            if isFlat && not isHeld then
                along state axis -side |> Ask.map (fst >> List.append found)
            else
                Done found)
    ask {
        let! found = Ask.all (Array.init space.Split onAxis)
        let gains =
            found
            |> Array.map (fun visits -> List.minBy (Sampled.merit state) (centre :: visits))
            |> Array.filter (fun best -> Sampled.merit state best < Sampled.merit state centre - Sampled.noise state)
            |> Array.map (fun best -> Domain.between space centre.Choice best.Choice)
        let! together = if gains.Length > 1 then Sampled.probe state (Array.reduce Vec.add gains) else Done None
        return Sampled.absorb (Array.ofList (Option.toList together @ List.concat found)) state
    }
