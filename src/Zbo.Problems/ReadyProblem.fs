namespace Zbo.Problems

open System
open System.Collections.Generic
open System.Runtime.InteropServices
open Zbo.Core

/// The parts of a problem whose true objective is known.
[<NoEquality; NoComparison>]
type internal Definition = {
    Title: string
    Stated: Problem
    UpperCost: Zbo.Objective
    LowerCost: Zbo.Objective
    Response: float[] -> float[]
    Psi: float[] -> float
    Gradient: float[] -> float[]
    /// The minimum of ψ, where it is known without a search.
    Least: Lazy<float> option
}

[<RequireQualifiedAccess>]
module internal Definition =
    let objective (cost: Cost) : Zbo.Objective =
        Zbo.Objective(fun x y seed -> cost (x.ToArray()) (y.ToArray()) seed)

    let cost (objective: Zbo.Objective) : Cost =
        fun x y seed -> objective.Invoke(ReadOnlySpan x, ReadOnlySpan y, seed)

    /// A caller's problem. What it leaves out throws when it is used.
    let ofProblem
        (name: string, problem: Zbo.BilevelProblem)
        (psi: Func<float[], float>, minimum: float)
        (response: Func<float[], float[]>, gradient: Func<float[], float[]>)
        : Definition =
        ArgumentException.ThrowIfNullOrWhiteSpace(name, nameof name)
        ArgumentNullException.ThrowIfNull(problem, nameof problem)
        ArgumentNullException.ThrowIfNull(psi, nameof psi)
        let stated = Zbo.CoreAdapter.ToCore problem
        let fall = psi.Invoke(Array.copy stated.StartX) - minimum
        if not (Double.IsFinite fall && (if problem.MaximiseUpper then fall < 0.0 else fall > 0.0)) then
            invalidArg
                (nameof minimum)
                "ψ at the start must be finite, and worse than the minimum, since gaps are shares of their difference."
        let lacking (what: string) : 'T =
            invalidOp $"{name} was made without {what}."
        let plain (cost: Zbo.Objective) =
            if isNull cost then objective (fun _ _ _ -> lacking "plain costs") else cost
        {
            Title = name
            Stated = stated
            UpperCost = plain problem.Upper
            LowerCost = plain problem.Lower
            Response = fun x -> if isNull response then lacking "the follower's answer" else response.Invoke x
            Psi = psi.Invoke
            Gradient = fun x -> if isNull gradient then lacking "a gradient" else gradient.Invoke x
            Least = Some(lazy minimum)
        }

    /// The local minimum that exact gradients reach from the start: spectral projected gradients, allowed to rise
    /// above the latest values but not above all of them.
    let descend (definition: Definition) : float =
        let region = definition.Stated.XRegion
        let rec from (left: int) (x: float[]) (gradient: float[]) (step: float) (recent: float list) (best: float) =
            let next = Region.descend region step x gradient
            let move, value = Vec.subtract next x, definition.Psi next
            if left = 0 || Vec.norm move <= 1e-11 * (1.0 + Vec.norm x) then
                best
            elif not (value <= List.max recent + 1e-4 * Vec.dot gradient move) then
                from (left - 1) x gradient (step / 3.0) recent best
            else
                let slope = definition.Gradient next
                let bend = Vec.dot move (Vec.subtract slope gradient)
                let spectral = if bend > 0.0 then Vec.dot move move / bend else 2.0 * step
                from
                    (left - 1)
                    next
                    slope
                    (min spectral (1.0 / (1e-300 + Vec.largest slope)))
                    (List.truncate 10 (value :: recent))
                    (min best value)
        let start = definition.Stated.StartX
        let value, gradient = definition.Psi start, definition.Gradient start
        from 50_000 start gradient (0.1 / (1e-300 + Vec.largest gradient)) [ value ] value

/// A problem with its exact ψ and ∇ψ, by which any answer can be scored. The solver sees only the two costs.
[<Sealed; StructuredFormatDisplay("{Name}")>]
type ReadyProblem internal (definition: Definition, given: Zbo.BilevelProblem option) =
    let least = definition.Least |> Option.defaultWith (fun () -> lazy (Definition.descend definition))
    let atStart = lazy (definition.Psi definition.Stated.StartX)

    let set (box: Box option) : Zbo.FeasibleSet =
        box |> Option.fold (fun _ box -> Zbo.FeasibleSet.Box(box.Min, box.Max)) Zbo.FeasibleSet.Everywhere

    internal new(definition: Definition) = ReadyProblem(definition, None)

    /// A problem of your own, with its exact ψ and the least value of that. Only `Response` and `Gradient` need the last two.
    new
        (
            name: string,
            problem: Zbo.BilevelProblem,
            psi: Func<float[], float>,
            minimum: float,
            [<Optional>] response: Func<float[], float[]>,
            [<Optional>] gradient: Func<float[], float[]>
        ) =
        ReadyProblem(Definition.ofProblem (name, problem) (psi, minimum) (response, gradient), Some problem)

    member internal _.Definition: Definition = definition

    /// The problem as its maker stated it, if it is more than two costs and their boxes.
    member internal _.Given: Zbo.BilevelProblem option = given
    member internal _.Least: Lazy<float> = least

    /// A short description.
    member _.Name: string = definition.Title

    /// The problem, for the C# facade.
    member val Problem: Zbo.BilevelProblem =
        given
        |> Option.defaultWith (fun () ->
            Zbo.BilevelProblem(
                definition.UpperCost,
                definition.LowerCost,
                definition.Stated.StartX,
                definition.Stated.StartY,
                XSet = set (Region.box definition.Stated.XRegion),
                YSet = set definition.Stated.YBox,
                Identity = definition.Title
            ))

    /// The starts and the bounds, for the F# core. It has no constraints.
    member _.CoreProblem: Problem = definition.Stated

    /// The costs, for the F# core.
    member _.Costs: Costs =
        Costs.seeded (Definition.cost definition.UpperCost) (Definition.cost definition.LowerCost)

    /// The follower's exact answer to x.
    member _.Response(x: IEnumerable<float>) : float[] = definition.Response(Array.ofSeq x)

    /// The exact ψ. It is infinite at an x that the leader's constraints do not allow.
    member _.Psi(x: IEnumerable<float>) : float = definition.Psi(Array.ofSeq x)

    /// The exact ∇ψ.
    member _.Gradient(x: IEnumerable<float>) : float[] = definition.Gradient(Array.ofSeq x)

    /// The least ψ. For a generated problem it is the minimum that exact gradients reach from the start, found on first use.
    member _.Minimum: float = least.Value

    /// How far ψ is above its minimum: 1 at the start, 0 at the minimum.
    member this.RelativeGap(x: IEnumerable<float>) : float =
        (this.Psi x - least.Value) / (atStart.Value - least.Value)

    override _.ToString() : string = definition.Title
