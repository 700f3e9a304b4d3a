namespace Zbo.Core

open Zbo.Core.StochasticConstants

/// Keeps the answer from getting worse: an average replaces it only if fresh scenarios do not object.
[<RequireQualifiedAccess>]
module internal Review =
    /// The scenarios that some evaluations pay for, and enough for a t-test.
    let scenarios (evaluations: float) : int =
        int (System.Math.Clamp(evaluations / ReviewCost, 4.0, MostScenarios))

    /// How far the Lagrangian may be from ψ, by the size of its correction for the follower's error, less that size's noise.
    let private uncertainty (sampled: Values) : float =
        let corrections = Sample.finite (Values.corrections sampled)
        if corrections.Length = 0 then
            infinity
        else
            let error = Sample.standardError corrections
            2.0 * max 0.0 (abs (Array.average corrections) - 2.0 * error) + error / 2.0

    let private slower (steps: SmallSteps) : SmallSteps = { steps with Gain = min 1.0 steps.Gain * Slowing }

    /// Back to the best average, from which x goes more slowly once y has settled. So does a y that has run off.
    let goBack (hasRunOff: bool) (state: Averaging) : Averaging =
        let back = {
            slower state.Steps with
                At = state.Best.Point
                Power = [||]
                Stiffness = state.Steps.Stiffness * (if hasRunOff then 2.0 else 1.0)
        }
        { state with Steps = back; Epochs = []; Averaged = 0; IsWaiting = true }

    /// Whether an average's y has run off: the best y is far better at its x.
    let private hasRunOff (seeds: int[]) (candidate: Iterate) (state: Averaging) : Ask<bool> =
        let steps = state.Steps
        let lower (y: float[]) =
            let basePoint = BasePoint.ofScales Layout.plain steps.Scales (candidate.Leader, y)
            BasePoint.replies basePoint Lower (min seeds.Length FollowerScenarios) (fun k -> basePoint.Centre, seeds[k])
            |> Ask.map Array.concat
        // Late in a run both y are right to within noise, and the older may be the luckier.
        let wander =
            Curvature.along steps.FollowerHessian (Vec.subtract steps.At.Answer candidate.Answer)
            * steps.Stiffness
        Ask.both (lower candidate.Answer) (lower state.Best.Point.Answer)
        |> Ask.map (fun (own, best) ->
            let explained = wander + Scales.noise Lower (Probes.meanOfFinite best) steps.Scales
            Sample.isAbove (RunOff * explained + ReviewSlack * steps.Scales.LowerScale.Span) (Vec.subtract own best))

    /// How far ψ has fallen from the first values to these, on the cautious side.
    let private fallen (own: Values) (first: Values) : float =
        let falls = Sample.finite (Vec.subtract first.Lagrangians own.Lagrangians)
        Probes.meanOfFinite falls - Sample.standardError falls - (uncertainty own + uncertainty first) / 2.0
        |> min (2.0 * Probes.meanOfFinite (Vec.subtract first.Uppers own.Uppers))

    /// Tests an average against the best and the first, pairwise on fresh scenarios. It becomes the answer unless it may
    /// be worse than one of them. If it surely is, or its y lags or has run off, the steps go back, and x waits for y to settle.
    let run (context: Context) (count: int) (candidate: Iterate) (state: Averaging) : Ask<Averaging> =
        let steps, seeds, best = state.Steps, Key.seeds count context.Key, state.Best.Point
        let sample = Iterate.sample steps.Scales (Averaging.differenceWidth steps) seeds
        let rivals = if candidate.Leader <> best.Leader then Array.distinct [| best; state.First |] else [||]
        let fall = max context.Fallen state.Fallen
        let isAbove (benefit: float) (one: Values) (other: Values) =
            Sample.isAbove
                (ReviewSlack * fall + 2.0 * uncertainty other + benefit)
                (Vec.subtract one.Lagrangians other.Lagrangians)
        ask {
            let! own = sample candidate
            and! others = Ask.all (rivals |> Array.map sample)
            and! isLost = hasRunOff seeds candidate state
            let isWorse (benefit: float) =
                Array.exists (isAbove benefit own) others
            // A few scenarios refute little, and a y that lags can make any x look good. Its correction gives it away.
            let isLagging =
                others.Length > 0
                && steps.Decrement > Astray * SmallSteps.harmless steps
                && uncertainty own > fall + Outlier * uncertainty others[0]
            let isInDoubt = isWorse -(uncertainty own)
            if isInDoubt && others.Length = 2 && isAbove (uncertainty others[0]) others[0] others[1] then
                let first = { Point = state.First; Values = others[1] }
                return goBack false { state with Steps.LeaderHessian = None; Best = first; Fallen = 0.0 }
            elif isLost || isLagging || uncertainty own = infinity || isWorse (uncertainty own) then
                return goBack isLost state
            elif isInDoubt then
                return { state with Steps = slower steps; IsWaiting = uncertainty own > fall }
            else
                let estimate = others |> Array.tryLast |> Option.fold (fun _ -> fallen own) state.Fallen
                return {
                    state with
                        Best = { Point = candidate; Values = own }
                        Fallen = (if estimate > 0.0 then estimate else state.Fallen / 2.0)
                        First = if candidate.Leader = state.First.Leader then candidate else state.First
                }
        }
