from pennon._method.mesh.algebra import Backends
from pennon._method.mesh.arrangement import Arrangement
from pennon._method.mesh.arrows import ConesAsArrows
from pennon._method.mesh.cost import MeshCost
from pennon._method.mesh.run import MeshRun
from pennon._method.method import LINEAR_ALGEBRA, Method
class MeshMethod(Method):
    name, switch, options = "mesh", "mesh_method", LINEAR_ALGEBRA | {"preference"}
    def obstacle(self): return ""
    def offer(self, newton_seconds):
        import time, os
        t=time.process_time()
        self._arrows = ConesAsArrows(self.pipeline.reduced)
        self._cost = MeshCost(a:=Arrangement(self._arrows.reduced))
        if os.environ.get("C"):
            t1=time.process_time(); e=a.elimination; t2=time.process_time(); ns=newton_seconds()
            print(f"unk {a.unknowns} prod {a.products:.1e} ent {e.entries:.1e} flops {e.flops:.1e} wide {a.is_wide.sum()} thin {a.is_thin.sum()} data {len(a.data.entries):.1e} newton {ns:.1f}; at {t:.1f} arr {t1-t:.2f} el {t2-t1:.2f} newt {time.process_time()-t2:.2f}")
        return "mesh"
    def begin(self, start, manner, effort):
        return MeshRun(self.pipeline, self._arrows, self._cost, self._options, start, effort, None, Backends(self._options, effort.meter, self._workshop.available, True))
