namespace Zbo.Core

open Zbo.Core.StochasticConstants

/// The evaluations by which each part of the recalibration was last paid for, and where ψ's Hessian was last measured.
type internal Recalibrations = {
    SurveyedAt: float
    PreconditionedAt: float
    ModelledAt: float
    LearntAt: float[] option
}

/// The search by small steps, with its averages. Its answer is the latest average that was confirmed.
[<NoEquality; NoComparison>]
type internal Averaging = {
    Steps: SmallSteps
    /// The latest epochs, newest first, and how many of them the answer averages.
    Epochs: Epoch list
    Averaged: int
    /// x waits for y and w to settle.
    IsWaiting: bool
    /// The answer at the start, and the latest.
    First: Iterate
    Best: Confirmed
    /// About how far ψ has fallen from the first, on the cautious side.
    Fallen: float
    /// The least decrement at the end of an epoch in which x moved. The running one creeps up with a y that falls behind.
    Calmest: float
    Pooled: PooledHessian option
    Paid: Recalibrations
    /// The model of ψ from its values, where the search last stopped.
    Reduced: ReducedModel option
    /// Close differences see less curvature than wide ones do, and a kink was met head on.
    HasKinks: bool
    HasMetKink: bool
    /// Kinks that move with the seed have been looked for.
    AreKinksTested: bool
}

/// What the averages of small steps say.
[<RequireQualifiedAccess>]
module internal Averaging =
    /// Small steps from an x at which ψ has fallen so far from the first. If it has, y and w answer x already.
    let start
        (context: Context)
        (first: Iterate)
        (steps: SmallSteps)
        (psi: float, fallen: float)
        (hasMetKink: bool)
        : Averaging = {
        Steps = steps
        Epochs = []
        Averaged = 0
        IsWaiting = fallen = 0.0
        First = first
        Best = { Point = steps.At; Values = Values.one psi }
        Fallen = fallen
        Calmest = infinity
        Pooled = None
        Paid = { SurveyedAt = context.Spent; PreconditionedAt = 0.0; ModelledAt = 0.0; LearntAt = None }
        Reduced = None
        HasKinks = false
        HasMetKink = hasMetKink
        AreKinksTested = false
    }

    let window (state: Averaging) : Epoch list =
        List.truncate state.Averaged state.Epochs

    /// Whether the averages leave open at which bound an entry of y ends, if at any.
    let isUndecided (state: Averaging) : bool =
        not (window state).IsEmpty
        && Epoch.isUndecided state.Steps.Scales state.Steps.FollowerHessian (List.reduce Epoch.merge (window state))

    /// A value needs a first derivative alone, for which smooth scenarios allow the narrowest difference.
    let differenceWidth (steps: SmallSteps) : float =
        if Scales.isSmooth Lower steps.Scales then 1.0 else steps.DifferenceWidth

    let correction (steps: SmallSteps) (at: Iterate) : Correction =
        Correction.ofAdjoint steps.Scales (differenceWidth steps) at.Adjoint

    /// Whether y has come to rest on kinks: one was met head on and is still there, or the curvature along a step has
    /// grown without limit as the steps shrank.
    let isOnKink (state: Averaging) : bool =
        (state.HasKinks && state.HasMetKink)
        || state.Steps.Stiffness > MostStiffness * float (10 + state.First.Answer.Length)

    /// The gap that the averages imply, where the leader's Hessian is known: a Newton step from their mean, and the
    /// scatter of such steps from each.
    let gap (problem: Problem) (state: Averaging) : float option =
        match state.Steps.LeaderHessian, window state with
        | Some hessian, (_ :: _ as epochs) ->
            let newton (epoch: Epoch) =
                Subproblem.inRegion
                    problem.XRegion
                    state.Steps.Scales.Bounds.OfX
                    epoch.Mean.Leader
                    hessian
                    epoch.Slope.Average
            let scatter =
                Epoch.departures
                    (fun epoch -> Vec.add epoch.Mean.Leader (newton epoch).Step)
                    (List.truncate (max 3 epochs.Length) state.Epochs)
            if scatter.IsEmpty then
                None
            else
                Some(
                    (newton (List.reduce Epoch.merge epochs)).Gain + List.sumBy (Curvature.along hessian) scatter / 2.0
                )
        | _ -> None

    /// Where to model ψ.
    let site (state: Averaging) : ModelSite =
        let steps, at = state.Steps, state.Best.Point
        let residual =
            window state
            |> List.tryHead
            |> Option.fold (fun _ epoch -> epoch.Residual.Average) (Vec.zeros at.Answer.Length)
        {
            Scales = steps.Scales
            At = at
            FollowerHessian = steps.FollowerHessian
            Multipliers =
                residual
                |> Array.mapi (fun j slope ->
                    if at.Adjoint[j] = 0.0 && steps.FollowerMultipliers[j] * slope > 0.0 then slope else 0.0)
            DifferenceWidth = differenceWidth steps
        }
