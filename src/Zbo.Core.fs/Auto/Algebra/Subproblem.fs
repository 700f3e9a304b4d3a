namespace Zbo.Core

/// The minimiser of a quadratic model over the feasible steps.
type internal Proposal = {
    Step: float[]
    /// The variables that the step does not leave on a bound.
    Free: bool[]
    /// How much the model falls along the step.
    Gain: float
}

/// Minimising gᵀs + ½sᵀBs. None of this costs an evaluation.
[<RequireQualifiedAccess>]
module internal Subproblem =
    let private height (multiply: float[] -> float[]) (gradient: float[]) (step: float[]) : float =
        Vec.dot gradient step + 0.5 * Vec.dot step (multiply step)

    /// Projected Newton iterations, each with a search along the bent path.
    let private onFaces (curvature: Curvature) (gradient: float[]) (steps: Box) : float[] =
        let multiply = Curvature.times curvature
        let rec from (left: int) (step: float[]) (solvedOn: bool[]) =
            let slope = Vec.add gradient (multiply step)
            let isFree (i: int) (g: float) =
                not ((step[i] <= steps.Min[i] && g >= 0.0) || (step[i] >= steps.Max[i] && g <= 0.0))
            let free = Array.mapi isFree slope
            if left = 0 || free = solvedOn then
                step
            else
                let newton = Vec.scale -1.0 (Curvature.solver free curvature slope)
                let whole = Vec.add step newton
                let room (i: int) (d: float) =
                    ((if d > 0.0 then steps.Max[i] else steps.Min[i]) - step[i]) / d
                let firstBound =
                    newton |> Array.mapi room |> Array.fold (fun least t -> if t > 0.0 then min least t else least) 1.0
                let now = height multiply gradient step
                let lower =
                    [ 1.0; 0.5; 0.25; 0.1; firstBound * (1.0 + 1e-9); firstBound * 0.1; firstBound * 1e-3 ]
                    |> Seq.map (fun t -> Box.clamp steps (Vec.addScaled step t newton))
                    |> Seq.tryFind (fun trial -> height multiply gradient trial < now)
                match lower with
                | None -> step
                | Some next -> from (left - 1) next (if next = whole then free else [||])
        from 60 (Vec.zeros gradient.Length) [||]

    /// A gradient without the entries that press a variable against its bound.
    let unblocked (box: Box) (point: float[]) (gradient: float[]) : float[] =
        gradient
        |> Array.mapi (fun i slope ->
            if (slope > 0.0 && point[i] <= box.Min[i]) || (slope < 0.0 && point[i] >= box.Max[i]) then
                0.0
            else
                slope)

    /// The best step in a box of steps, which holds 0.
    let inBox (curvature: Curvature) (gradient: float[]) (steps: Box) : Proposal =
        let newton = Vec.scale -1.0 (Curvature.solver (Array.create gradient.Length true) curvature gradient)
        let free = Box.inside steps newton
        if Array.forall id free then
            { Step = newton; Free = free; Gain = -0.5 * Vec.dot gradient newton }
        else
            let step = onFaces curvature gradient steps
            {
                Step = step
                Free = Box.inside steps step
                Gain = -height (Curvature.times curvature) gradient step
            }

    /// The most products with the Hessian that a truncated step takes.
    [<Literal>]
    let private MostProducts = 100

    /// A good step within a radius and a box of steps, by truncated conjugate gradients (Steihaug, 1983). As in BOBYQA, a
    /// variable that meets its bound stays there, and the others begin again. It takes O(n²).
    let truncated (multiply: float[] -> float[]) (gradient: float[]) (radius: float) (steps: Box) : float[] =
        let downhill (free: float[]) (slope: float[]) =
            Vec.scale -1.0 (Vec.multiply free slope)
        let rec from (left: int) (free: float[]) (step: float[], slope: float[]) (direction: float[]) =
            let along, square, bent = Vec.dot step direction, Vec.dot direction direction, multiply direction
            let toEdge =
                (sqrt (along * along + square * max 0.0 (radius * radius - Vec.dot step step)) - along) / square
            let rooms =
                direction
                |> Array.mapi (fun i d ->
                    if d = 0.0 then
                        infinity
                    else
                        ((if d > 0.0 then steps.Max[i] else steps.Min[i]) - step[i]) / d)
            let curvature = Vec.dot direction bent
            let length =
                List.min [
                    toEdge
                    Array.min rooms
                    (if curvature > 0.0 then -(Vec.dot slope direction) / curvature else infinity)
                ]
            if
                left = 0
                || not (length >= 0.0 && length < infinity)
                || Vec.norm (downhill free slope) <= 1e-6 * Vec.norm gradient
            then
                step
            else
                let next, turned =
                    Box.clamp steps (Vec.addScaled step length direction), Vec.addScaled slope length bent
                if length = toEdge then
                    next
                elif length = Array.min rooms then
                    let rest = Array.map2 (fun own room -> if room = length then 0.0 else own) free rooms
                    from (left - 1) rest (next, turned) (downhill rest turned)
                else
                    let share = pown (Vec.norm (downhill free turned) / Vec.norm (downhill free slope)) 2
                    from (left - 1) free (next, turned) (Vec.addScaled (downhill free turned) share direction)
        let start = Vec.zeros gradient.Length
        let free =
            Array.map2 (fun kept own -> if kept = own then 1.0 else 0.0) (unblocked steps start gradient) gradient
        from MostProducts free (start, gradient) (downhill free gradient)

    /// Accelerated projected gradients with restarts, for a set that offers only its projection.
    let private byProjection (region: Region) (x: float[]) (curvature: Curvature) (gradient: float[]) : Proposal =
        let multiply = Curvature.times curvature
        let grow (v: float[]) (_: int) =
            multiply (Vec.scale (1.0 / Vec.norm v) v)
        let steepest = 1.2 * Vec.norm (List.fold grow (Gaussian.direction x.Length (Key.ofSeed 0)) [ 1..20 ])
        let rec from (left: int) (age: float) (previous: float[]) (step: float[]) =
            let ahead = Vec.between previous step (1.0 + age / (age + 3.0))
            let moved = Region.descend region (1.0 / steepest) (Vec.add x ahead) (Vec.add gradient (multiply ahead))
            let next = Vec.subtract moved x
            let pull = Vec.subtract next ahead
            if left = 0 || Vec.norm pull <= 1e-7 * Vec.norm next then
                next
            else
                from (left - 1) (if Vec.dot pull (Vec.subtract next step) < 0.0 then 0.0 else age + 1.0) step next
        let step = from 3000 0.0 (Vec.zeros x.Length) (Vec.zeros x.Length)
        {
            Step = step
            Free = Array.create x.Length true
            Gain = max 0.0 (-height multiply gradient step)
        }

    /// The best step from x that stays in the region, whose box or hull is `bounds`.
    let inRegion (region: Region) (bounds: Box) (x: float[]) (curvature: Curvature) (gradient: float[]) : Proposal =
        match region with
        | Everywhere
        | Within _ -> inBox curvature gradient (Box.around x bounds)
        | _ -> byProjection region x curvature gradient
