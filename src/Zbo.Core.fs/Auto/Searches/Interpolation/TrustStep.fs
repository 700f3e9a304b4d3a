namespace Zbo.Core

open Zbo.Core.InterpolationConstants

/// A step of x, with what it gains by the model, the violation that it leaves and its multipliers.
type internal TrustStep = { By: float[]; PredictedReduction: float; Left: float; Duals: float[] }

/// Where a search on values of ψ looks next: downhill, or where its slopes are least known.
[<RequireQualifiedAccess>]
module internal TrustStep =
    /// The minimiser whose step is within a radius, by a shift of the curvature that is at most `most`.
    let private shortened
        (size: int)
        (radius: float, most: float)
        (solve: (float -> float) -> Optimum option)
        : Optimum option =
        let shifted (shift: float) =
            solve (fun curvature -> max (curvature + shift) (shift / 4.0 + Complementarity.Tie))
        let length (found: Optimum) = Vec.norm found.Minimiser[.. size - 1]
        // The step shortens as the shift grows, and is within the radius once that is the slope over the radius.
        let rec search (left: int) (low: float, high: float) (best: Optimum) =
            let middle = sqrt (low * high)
            match if left > 0 then shifted middle else None with
            | Some found when length found > radius ->
                search (left - 1) (middle, high) (if length best <= radius then best else found)
            | Some found -> search (if length found > LongEnough * radius then 0 else left - 1) (low, middle) found
            | None -> best
        shifted 0.0
        |> Option.map (fun found ->
            if length found > radius then search Shifts (most / ShiftRange, most) found else found)

    let private exact (radius: float) (state: Sampled) : (TrustStep * Sampled) option =
        let space, model = state.Space, state.Fitted
        let objective = { LevelModel.cost model with Hessian = LevelModel.lagrangian state.Multipliers model }
        let unit, room = LevelModel.span model + System.Double.Epsilon, Domain.room space model.Centre
        let box =
            Qp.ofBox space.Split { Min = Array.map (max -radius) room.Min; Max = Array.map (min radius) room.Max }
            |> Array.append (Domain.wallRows space model.Centre)
        let trustStep (found: Optimum) =
            let step, slack =
                Box.clamp room found.Minimiser[.. space.Split - 1], max 0.0 found.Minimiser[space.Split]
            let multipliers = LevelModel.multipliers space unit found.OfLimits[box.Length ..] model
            let fall, mended =
                objective.Output - (Quadratic.move step objective).Output,
                max 0.0 (Sampled.violation state state.Incumbent - slack)
            let weight = Sqp.exactPenalty (max (state.Weight / 2.0) unit) (multipliers, model) (fall, mended)
            {
                By = step
                PredictedReduction = fall + weight * mended
                Left = slack
                Duals = multipliers
            },
            { state with Weight = weight }
        LevelModel.program space (objective, unit) box model
        |> Qp.solver
        |> shortened
            space.Split
            (radius, (Vec.norm objective.Gradient / radius + Quadratic.largest objective.Hessian) / unit * 2.0)
        |> Option.map trustStep

    /// The models' best step within a radius, and the state with a weight on violations that makes it a descent.
    let propose (radius: float) (state: Sampled) : (TrustStep * Sampled) option =
        let space, cost = state.Space, LevelModel.cost state.Fitted
        if space.Split > MostFactored && state.Multipliers.Length = 0 && space.Wall.IsNone then
            let step =
                Subproblem.truncated
                    (Quadratic.times cost.Hessian)
                    cost.Gradient
                    radius
                    (Domain.room space state.Fitted.Centre)
            Some(
                {
                    By = step
                    PredictedReduction = cost.Output - (Quadratic.move step cost).Output
                    Left = 0.0
                    Duals = [||]
                },
                state
            )
        else
            exact radius state

    /// The variables that no bound holds.
    let free (state: Sampled) : int[] =
        let room, gradient =
            Domain.room state.Space state.Incumbent.Choice, (LevelModel.cost state.Fitted).Gradient
        Array.map3
            (fun below above slope ->
                below < above && not ((below = 0.0 && slope > 0.0) || (above = 0.0 && slope < 0.0)))
            room.Min
            room.Max
            gradient
        |> Dense.indicesOf

    /// The step along which the slope is least known, if it is too little known for the trust region.
    let exploration (state: Sampled) : float[] option =
        let free, room = free state, Domain.room state.Space state.Incumbent.Choice
        state.Models.Equations
        |> Option.bind (snd >> Interpolation.covariance state.Trust.Radius >> Dense.block free >> Dense.dominant)
        |> Option.filter (fun (variance, _) -> 4.0 * variance > Doubtful)
        |> Option.map (fun (_, direction) ->
            let along (side: float) =
                Box.clamp room (Vec.scale (side * state.Trust.Radius) (Dense.scatter state.Space.Split free direction))
                |> Sampled.admitted state
            let sides = [ along 1.0; along -1.0 ]
            let longest = sides |> List.map Vec.norm |> List.max
            sides
            |> List.filter (fun step -> Vec.norm step >= TrustRadius.Good * longest)
            |> List.minBy (fun step ->
                Domain.wallRows state.Space state.Incumbent.Choice |> Array.exists (fun row -> Qp.at step row > 0.0),
                (Quadratic.move step (LevelModel.cost state.Fitted)).Output))
