namespace Zbo.Core

/// What the leader's quasi-Newton iteration remembers.
type internal LeaderMemory = {
    /// The model of ψ's Hessian, once there is one.
    Outer: Curvature option
    /// The latest step, and the gradient at its start.
    Stride: (float[] * float[]) option
    /// The longest step to try first, in lengths.
    Trust: float
    /// How far ψ has fallen since the start.
    Gained: float
}

/// The leader's steps without noise: projected L-BFGS with a line search.
[<RequireQualifiedAccess>]
module internal Leader =
    let fresh: LeaderMemory = { Outer = None; Stride = None; Trust = 1.0; Gained = 0.0 }

    let private metric (frame: Frame) : float[] =
        frame.XLength |> Array.map (fun length -> 1.0 / (length * length))

    /// Takes in the gradient at the end of the latest step.
    let learn (frame: Frame) (gradient: float[]) (memory: LeaderMemory) : LeaderMemory =
        match memory.Stride, memory.Outer with
        | None, _ -> memory
        | Some(step, before), outer ->
            // Without a model yet, the line search's step shows the size of one.
            let sized () =
                Limited(
                    Vec.scale
                        (abs (Vec.dot before step) / Vec.dot step (Vec.multiply (metric frame) step))
                        (metric frame),
                    []
                )
            let change = Array.map3 (fun s now was -> if s = 0.0 then 0.0 else now - was) step gradient before
            let model =
                match outer with
                | Some(Full _) -> Curvature.update step (Vec.subtract gradient before) outer.Value
                | _ -> Curvature.update step change (Option.defaultWith sized outer)
            { memory with Outer = Some(Curvature.resize model); Stride = None }

    /// The step that the model proposes; without one, steepest descent as far as it is trusted.
    let propose (problem: Problem) (frame: Frame) (x: float[]) (gradient: float[]) (memory: LeaderMemory) : Proposal =
        let steepest () =
            let pushes (i: int) (g: float) =
                let isBlocked = (g > 0.0 && x[i] <= frame.XBounds.Min[i]) || (g < 0.0 && x[i] >= frame.XBounds.Max[i])
                if isBlocked then 0.0 else g * frame.XLength[i]
            let size = max (Vec.largest (Array.mapi pushes gradient)) (Frame.Epsilon * frame.UpperTexture.Swing)
            Limited(Vec.scale (size / memory.Trust) (metric frame), [])
        Subproblem.inRegion problem.XRegion frame.XBounds x (Option.defaultWith steepest memory.Outer) gradient

    /// Whether the proposal promises so little, and moves so little, that the search is over. After a start far
    /// out, a small share of the descent is still a lot, so the promise must be small beside ψ's value too.
    let isNegligible
        (frame: Frame)
        (tolerance: float)
        (value: float, blur: float)
        (proposal: Proposal)
        (memory: LeaderMemory)
        : bool =
        let allowed = tolerance * min memory.Gained (max (100.0 * abs value) (1e-6 * memory.Gained))
        proposal.Gain <= 10.0 * blur
        || (proposal.Gain <= allowed && Frame.extent frame.XLength proposal.Step <= 30.0 * sqrt tolerance)

    /// Searches along the proposal from x, where ψ is `value`. Gives the new x, what `attempt` found there, and the memory.
    let search
        (problem: Problem)
        (frame: Frame)
        (x: float[], value: float, gradient: float[])
        (blur: float, worth: float)
        (proposal: Proposal)
        (attempt: float[] -> Ask<(float * 'T) option>)
        (memory: LeaderMemory)
        : Ask<(float[] * 'T * LeaderMemory) option> =
        let step = Vec.scale (min 1.0 (memory.Trust / Frame.extent frame.XLength proposal.Step)) proposal.Step
        let at (share: float) =
            Frame.moveX problem frame x (Vec.scale share step)
        let isBlocked =
            Frame.extent frame.XLength (Vec.subtract (at 2.0) (at 1.0)) < 1e-3 * Frame.extent frame.XLength step
        let line = {
            Start = value
            Slope = Vec.dot gradient step
            Blur = blur
            Worth = (if memory.Outer.IsNone then worth / 5.0 else worth)
            Longest = if isBlocked then 1.0 else infinity
        }
        let accept (trial: Trial<'T>) =
            let reached = at trial.Share
            let taken = Vec.subtract reached x
            let length = Frame.extent frame.XLength taken
            let trust =
                if trial.Share < 0.9 then
                    max (2.0 * length) (memory.Trust / 10.0)
                else
                    max memory.Trust (2.0 * length)
            reached,
            trial.Found,
            {
                memory with
                    Stride = Some(taken, gradient)
                    Trust = trust
                    Gained = memory.Gained + value - trial.Height
            }
        LineSearch.search line (at >> attempt) |> Ask.map (Option.map accept)
